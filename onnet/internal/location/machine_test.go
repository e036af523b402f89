package location

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/mcptt-go/mcptt/internal/fsm/fsmtest"
	"github.com/mcptt-go/mcptt/internal/sip/sipbody"
	"github.com/mcptt-go/mcptt/internal/testenv/draw"
	"github.com/mcptt-go/mcptt/ptt"
)

func TestMain(m *testing.M) { fsmtest.Main(m, &table.Chart) }

var (
	epoch     = time.Unix(1e9, 0)
	errServer = errors.New("no")
)

// rig is a machine in service, whose reports are accepted at once unless it is holding.
type rig struct {
	Machine
	t                *testing.T
	now              time.Time
	at               *ptt.Position
	holding, pending bool
	sent             []string
	times            []time.Time
}

func newRig(t *testing.T) *rig {
	r := &rig{t: t, now: epoch, at: &ptt.Position{}}
	r.Init(r, nil)
	r.SetService(r.now, true)
	return r
}

func (r *rig) Position(time.Time) *ptt.Position { return r.at }
func (r *rig) Abandon()                         { r.pending = false }

// Send notes "seconds request triggers", with "!" for an emergency and "?" for no position.
func (r *rig) Send(report *sipbody.Location) {
	if r.pending {
		r.t.Fatal("two reports are out")
	}
	words := append([]string{fmt.Sprint(r.now.Sub(epoch).Seconds()), report.ReportID}, report.Triggers...)
	if report.Emergency {
		words = append(words, "!")
	}
	if report.Position == nil {
		words = append(words, "?")
	}
	r.pending, r.times = true, append(r.times, r.now)
	r.sent = append(r.sent, strings.Join(strings.Fields(strings.Join(words, " ")), " "))
}

func (r *rig) answer(how func(time.Time, error, time.Duration), wait time.Duration) {
	if r.pending {
		r.pending = false
		how(r.now, errServer, wait)
	}
}

func (r *rig) accept(now time.Time, _ error, _ time.Duration) { r.Accepted(now) }

func (r *rig) wait(seconds float64) {
	for end := r.now.Add(time.Duration(seconds * float64(time.Second))); ; r.Review(r.now) {
		if !r.holding {
			r.answer(r.accept, 0)
		}
		next := r.Deadline()
		if next.IsZero() || next.After(end) {
			r.now = end
			return
		}
		if !next.After(r.now) {
			r.t.Fatal("the deadline does not move")
		}
		r.now = next
	}
}

// walk goes to so many metres north of where it began, and waits there.
func (r *rig) walk(metres, seconds float64) {
	r.at = &ptt.Position{Location: north(metres)}
	r.Review(r.now)
	r.wait(seconds)
}

func north(metres float64) ptt.Location { return ptt.Location{Latitude: metres / 111_195} }

func (r *rig) configure(config sipbody.LocationConfig) {
	r.t.Helper()
	if err := r.Configure(r.now, config); err != nil {
		r.t.Fatal(err)
	}
}

func (r *rig) hasSent(want ...string) {
	r.t.Helper()
	if !slices.Equal(r.sent, want) {
		r.t.Errorf("sent %q, want %q", r.sent, want)
	}
	r.sent = nil
}

func (r *rig) is(want ptt.Reporting) {
	r.t.Helper()
	if got, err := r.Status(); got != want || (err != nil) != (want == ptt.ReportingFailing) {
		r.t.Errorf("reporting is %s, %v; want %s", got, err, want)
	}
}

func full(triggers ...sipbody.Trigger) sipbody.LocationConfig {
	return sipbody.LocationConfig{Normal: sipbody.LocationSet{Triggers: triggers}}
}

func every(id string, seconds int) sipbody.Trigger {
	return sipbody.Trigger{ID: id, Kind: sipbody.Periodic, Amount: seconds}
}

func on(id string, kind sipbody.TriggerKind) sipbody.Trigger {
	return sipbody.Trigger{ID: id, Kind: kind}
}

func TestTriggersAreGatheredUntilTheIntervalEnds(t *testing.T) {
	r := newRig(t)
	config := full(every("a", 4), every("b", 25), on("hello", sipbody.InitialLogOn), on("cell", ""))
	config.Normal.Interval = new(10 * time.Second)
	r.configure(config)
	r.wait(33)
	_ = r.Request(r.now, "r1")
	r.wait(11)
	r.hasSent("10 hello a", "20 a", "30 a b", "33 r1 a", "43 a")
}

func TestUpdateAddsAndFullReplaces(t *testing.T) {
	r := newRig(t)
	r.is(ptt.ReportingIdle)
	r.configure(full(every("a", 10), every("b", 7)))
	r.wait(5)
	update := full(every("b", 20), every("c", 8))
	update.Update = true
	r.configure(update)
	r.wait(20)
	r.hasSent("10 a", "13 c", "20 a", "21 c", "25 b")

	update.Normal.Triggers = nil
	for i := range sipbody.MaxTriggers - 2 {
		update.Normal.Triggers = append(update.Normal.Triggers, every(fmt.Sprint(i), 1))
	}
	if err := r.Configure(r.now, update); !errors.Is(err, sipbody.ErrTooLarge) {
		t.Errorf("an update over the limit: %v", err)
	}
	r.configure(full(every("a", 10))) // which keeps its time
	r.wait(10)
	r.hasSent("30 a")
	r.is(ptt.ReportingActive)
	r.configure(full())
	r.is(ptt.ReportingIdle)
	if !r.Deadline().IsZero() {
		t.Error("a timer runs with nothing to report")
	}
}

func TestDistanceCountsFromTheLastReport(t *testing.T) {
	r := newRig(t)
	r.at = nil
	r.configure(full(sipbody.Trigger{ID: "d", Kind: sipbody.Travelled, Amount: 100}))
	for _, metres := range []float64{1000, 1060, 1099, 1101, 1190} {
		r.walk(metres, 10)
	}
	_ = r.Request(r.now, "r")
	r.walk(1280, 10)
	r.walk(1089, 10)
	r.hasSent("30 d", "50 r", "60 d")
}

func TestAreasFireAtTheirBorder(t *testing.T) {
	r := newRig(t)
	circle := sipbody.Area{Radius: 100, Included: 360}
	r.configure(full(sipbody.Trigger{ID: "in", Kind: sipbody.EnterArea, Area: circle}, on("any", sipbody.AnyArea),
		sipbody.Trigger{ID: "out", Kind: sipbody.ExitArea, Area: sipbody.Area{Radius: 200, Included: 360}}))
	for _, metres := range []float64{0, 150, 250, 150} {
		r.walk(metres, 10)
	}
	r.at = nil // a gap in the fixes is no crossing
	r.Review(r.now)
	r.walk(150, 10)
	r.walk(50, 10)
	r.hasSent("10 any", "20 out any", "30 any", "50 in any")
}

func TestAreas(t *testing.T) {
	at := func(latitude, longitude float64) ptt.Location {
		return ptt.Location{Latitude: latitude, Longitude: longitude}
	}
	type points = []ptt.Location
	for name, c := range map[string]struct {
		area    sipbody.Area
		in, out points
	}{
		"across the date line": {
			sipbody.Area{Corners: points{at(-16, 179), at(-16, -179), at(-18, -179), at(-18, 179)}},
			points{at(-17, 180), at(-17, -180), at(-17, 179.5), at(-17, -179.5)}, points{at(-17, 0), at(17, 0), at(-17, 178), at(-17, -178), at(-15, 180)},
		},
		"around a pole": {sipbody.Area{Corners: points{at(80, 0), at(80, 120), at(80, -120)}}, points{at(90, 0), at(88, 180)}, points{at(-90, 0), at(80, 60)}},
		"a small, hollow one": {
			sipbody.Area{Corners: points{at(60, 24), at(60, 24.0004), at(60.0002, 24.0004), at(60.00005, 24.0002), at(60.0002, 24)}},
			points{at(60.00002, 24.0002), at(60.0001, 24.00002)}, points{at(60.0001, 24.0002), at(59.99999, 24.0002)},
		},
		"a sector over the date line": {
			sipbody.Area{Centre: at(0, 179.99), Radius: 5000, Offset: 80, Included: 20},
			points{at(0, -179.99), at(0, 180)}, points{at(0, 179.98), at(0.02, -179.99), at(0, -179.9)},
		},
		"a sector through north": {
			sipbody.Area{Centre: at(-33, -70), Radius: 5000, Offset: 350, Included: 20},
			points{at(-32.98, -70.001), at(-32.98, -69.999)}, points{at(-33.02, -70), at(-32.98, -70.02)},
		},
	} {
		for range 2 {
			for _, p := range slices.Concat(c.in, c.out) {
				if got := contains(c.area, p); got != slices.Contains(c.in, p) {
					t.Errorf("%s: contains %v is %v", name, p, got)
				}
			}
			slices.Reverse(c.area.Corners)
		}
	}
	// A minute of arc is a nautical mile.
	for _, pair := range [][2]ptt.Location{{at(0, 180-1.0/120), at(0, -180+1.0/120)}, {at(90-1.0/120, 10), at(90-1.0/120, -170)}} {
		if got := distance(pair[0], pair[1]); math.Abs(got-1853) > 1 {
			t.Errorf("%v are %v m apart", pair, got)
		}
	}
}

func TestAnEmergencyHasItsOwnSet(t *testing.T) {
	r := newRig(t)
	config := full(every("slow", 30))
	config.Normal.Coordinates, config.Normal.Interval = sipbody.False, new(20*time.Second)
	r.configure(config)
	r.SetEmergency(r.now, true)
	r.wait(35)
	r.hasSent("30 slow ! ?") // with no set of its own

	r.SetEmergency(r.now, false)
	config.Emergency = sipbody.LocationSet{Coordinates: sipbody.True, Interval: new(time.Second), Triggers: []sipbody.Trigger{every("fast", 2)}}
	r.configure(config)
	r.wait(5)
	r.SetEmergency(r.now, true)
	r.wait(5)
	r.SetEmergency(r.now, false)
	r.wait(30)
	r.hasSent("42 fast !", "44 fast !", "75 slow ?")
}

func TestAnEmergencySetThatCannotFireDoesNotStopReports(t *testing.T) {
	r := newRig(t)
	config := full(every("slow", 30))
	config.Emergency.Triggers = []sipbody.Trigger{on("cell", "")}
	r.configure(config)
	r.SetEmergency(r.now, true)
	r.wait(35)
	r.hasSent("30 slow !")
	r.configure(full(on("cell", "")))
	r.is(ptt.ReportingIdle)
}

func TestAnUpdateDoesNotTakeTheCoordinatesAway(t *testing.T) {
	r := newRig(t)
	onlyInterval := sipbody.LocationSet{Coordinates: sipbody.False, Interval: new(time.Second)}
	update := sipbody.LocationConfig{Update: true, Normal: onlyInterval, Emergency: onlyInterval}
	r.configure(update) // with nothing to add to, it is all that is wanted
	_ = r.Request(r.now, "r")
	r.configure(full(every("a", 10)))
	r.configure(update)
	r.wait(10)
	r.SetEmergency(r.now, true)
	r.wait(10)
	r.hasSent("0 r ?", "10 a", "20 a !")
}

func TestSignallingEvents(t *testing.T) {
	r := newRig(t)
	config := full(on("hello", sipbody.InitialLogOn), on("got", sipbody.ConfigurationReceived), on("role", sipbody.AliasActivation))
	for range 2 {
		r.configure(config)
		r.wait(10)
	}
	r.Signalled(r.now, sipbody.AliasDeactivation)
	r.wait(10)
	r.Signalled(r.now, sipbody.AliasActivation)
	r.wait(10)
	r.SetService(r.now, false)
	r.configure(config) // ahead of the 200 that authorises
	r.is(ptt.ReportingActive)
	r.SetService(r.now, true)
	r.hasSent("0 hello got", "10 got", "30 role", "40 hello got")
}

func TestReportsWaitAndDoNotPileUp(t *testing.T) {
	r := newRig(t)
	r.holding = true
	r.configure(full(every("a", 2), every("b", 9)))
	r.wait(10)
	r.answer(r.Unanswered, 0)
	r.is(ptt.ReportingFailing)
	r.wait(1)
	r.answer(r.Unanswered, 20*time.Second)
	r.wait(20)
	r.hasSent("2 a", "11 a b", "31 a b")

	_ = r.Request(r.now, "r")
	r.SetService(r.now, false)
	r.wait(1000)
	r.is(ptt.ReportingFailing)
	r.holding = false
	r.SetService(r.now, true)
	r.wait(0.5)
	r.hasSent("1031 r a b")
	r.is(ptt.ReportingActive)

	r.holding = true
	r.wait(0.5)
	r.answer(r.Refused, 0)
	r.is(ptt.ReportingFailing)
	r.wait(2)
	r.hasSent("1032 a", "1034 a") // a refused report is not repeated
}

func TestRequestsAreEachAnsweredWithinALimit(t *testing.T) {
	r := newRig(t)
	var want []string
	for i := range maxRequests + 1 {
		if err := r.Request(r.now, fmt.Sprint("r", i)); err != nil {
			t.Fatal(err)
		}
		want = append(want, fmt.Sprintf("%d r%[1]d", i))
	}
	if again, more := r.Request(r.now, "r3"), r.Request(r.now, "more"); again != nil || !errors.Is(more, ErrBusy) {
		t.Errorf("a repeated request: %v; one more: %v", again, more)
	}
	r.wait(60)
	r.hasSent(want...)
}

func TestOffSendsNothingAndKeepsTheConfiguration(t *testing.T) {
	r := newRig(t)
	r.SetOff(r.now, true)
	r.configure(full(every("a", 10), on("hello", sipbody.InitialLogOn)))
	if err := r.Request(r.now, "r"); !errors.Is(err, ErrOff) {
		t.Errorf("a request: %v", err)
	}
	r.wait(95)
	r.is(ptt.ReportingOff)
	r.SetOff(r.now, false)
	r.wait(6)
	r.LogOff(r.now)
	r.SetService(r.now, true)
	r.wait(60)
	r.hasSent("95 a", "100 a")
}

// This also takes the rows that only an odd order of inputs leads to.
func TestNothingBringsTwoReportsInASecond(t *testing.T) {
	draw.Each(t, 60, func(s draw.Source) {
		r := newRig(t)
		r.holding = true
		configure := func() {
			config := full(draw.List(s, 0, 3, func(s draw.Source) sipbody.Trigger {
				kind := draw.OneOf(s, sipbody.Periodic, sipbody.Travelled, sipbody.ConfigurationReceived, sipbody.InitialLogOn)
				return sipbody.Trigger{ID: fmt.Sprint(draw.Between(s, 0, 200)), Kind: kind, Amount: draw.Between(s, 0, 2)}
			})...)
			config.Update, config.Normal.Interval = s.Bool(), new(time.Duration(0))
			_ = r.Configure(r.now, config)
		}
		for range 300 {
			draw.OneOf(s, configure, configure,
				func() { _ = r.Request(r.now, fmt.Sprint(draw.Between(s, 0, 99))) },
				func() { r.walk(float64(draw.Between(s, 0, 9)), 0.3) }, func() { r.wait(0.9) },
				func() { r.answer(draw.OneOf(s, r.accept, r.accept, r.Refused, r.Unanswered), 0) },
				func() { r.answer(draw.OneOf(s, r.accept, r.Refused), 0) },
				func() { r.SetService(r.now, draw.Between(s, 0, 3) > 0) },
				func() { r.SetOff(r.now, draw.Between(s, 0, 3) == 0) },
				func() {
					if r.SetEmergency(r.now, s.Bool()); draw.Between(s, 0, 9) == 0 {
						r.LogOff(r.now)
					}
					r.Review(r.now)
				},
			)()
			if len(r.fired) > sipbody.MaxTriggers || len(r.requests) > maxRequests+1 {
				t.Fatalf("%d triggers and %d requests wait", len(r.fired), len(r.requests))
			}
		}
		for i := 1; i < len(r.times); i++ {
			if gap := r.times[i].Sub(r.times[i-1]); gap < time.Second {
				t.Fatalf("%v between two reports", gap)
			}
		}
	})
}
