package sim

import (
	"slices"
	"testing"
	"time"
	"unsafe"
)

// stepped returns what time.Now gives once the wall clock has been set: another
// wall reading with the same monotonic one. Package time has no way to make that.
func stepped(t *testing.T, at time.Time, step time.Duration) time.Time {
	type readings struct {
		wall      uint64
		monotonic int64
	}
	now := time.Now()
	at = now.Add(at.Sub(now)) // gives it a monotonic reading
	next := at.Add(step)
	(*readings)(unsafe.Pointer(&next)).monotonic = (*readings)(unsafe.Pointer(&at)).monotonic
	if next.Sub(at) != 0 || next.Round(0).Sub(at.Round(0)) != step {
		t.Skip("time.Time has another layout in this version of Go")
	}
	return next
}

func TestSteppedWallClockMovesNoTimer(t *testing.T) {
	const stepLine = 7
	const script = `devices ann bob cy
set all max-duration 10m
ann call emergency talk
cy alert
wait 10s
expect ann is granted and bob is hearing ann
wait 1ms
wait 19s
expect ann is granted and bob,cy are hearing ann and all are emergency
wait 2s
expect ann is not granted
bob press
wait 1s
expect ann,cy are hearing bob
bob release
ann priority normal
wait 1s
expect all are normal
bob priority emergency
wait 1s
expect all are emergency
cy cancel-alert
wait 9m
expect all are active and one-call and calm
wait 1m
expect all are not active`
	const year = 365 * 24 * time.Hour
	for _, by := range []time.Duration{0, time.Hour, -time.Hour, 20 * year, -20 * year} {
		for device := range 3 {
			s := parse(t, script)
			i := slices.IndexFunc(s.steps, func(s step) bool { return s.line == stepLine })
			s.steps[i].run = func(w *world) error {
				w.nodes[device].origin = stepped(t, w.nodes[device].origin, by)
				return nil
			}
			w := s.newWorld(t.Context(), Options{Seed: 1})
			for _, n := range w.nodes {
				n.origin = stepped(t, n.origin, 0)
			}
			if err := w.play(); err != nil {
				t.Errorf("device %d stepped by %v: %v", device, by, err)
			}
		}
	}
}
