package calls

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/mcptt-go/mcptt/internal/core"
	"github.com/mcptt-go/mcptt/media"
	"github.com/mcptt-go/mcptt/ptt"
)

// monkey plays the user and both networks at random.
type monkey struct {
	*rig
	random *rand.Rand
	done   []string
}

func oneOf[T any](m *monkey, among ...T) T { return among[m.random.IntN(len(among))] }

func TestRandomActionsKeepTheInvariants(t *testing.T) {
	const seeds, steps = 60, 150
	for seed := range uint64(seeds) {
		t.Run(strconv.FormatUint(seed, 10), func(t *testing.T) {
			withRig(t, bothNetworks(), func(r *rig) {
				m := &monkey{rig: r, random: rand.New(rand.NewPCG(seed, 0))}
				for range steps {
					oneOf(m, m.user, m.user, m.peer, m.peer, m.world)()
					r.pass(oneOf(m, 0, 0, 0, 50*time.Millisecond, time.Second, 11*time.Second))
					m.check()
				}
				r.pass(ptt.MaxLease)
				if slices.ContainsFunc(r.Calls(), func(c ptt.Call) bool { return c.Pressed }) {
					m.fail("a press outlasted its lease")
				}
				r.Close()
				m.check()
				if len(r.Calls()) > 0 {
					m.fail("a call outlasted the client")
				}
			})
		})
		if t.Failed() {
			return
		}
	}
}

func (m *monkey) note(what ...any) { m.done = append(m.done, fmt.Sprintln(what...)) }

func (m *monkey) fail(format string, args ...any) {
	m.Helper()
	m.Errorf("%s\ncalls: %+v\nafter:\n%s", fmt.Sprintf(format, args...), m.Calls(), m.done[max(0, len(m.done)-15):])
	m.Close()
	m.FailNow()
}

func (m *monkey) user() {
	var id ptt.CallID
	if calls := m.Calls(); len(calls) > 0 {
		id = oneOf(m, calls...).ID
	}
	network, priority := oneOf(m, "", "", ptt.OnNetwork, ptt.OffNetwork), oneOf(m, ptt.PriorityNormal, ptt.PriorityNormal, ptt.PriorityEmergency)
	speech := make([]int16, media.FrameSamples)
	switch m.random.IntN(10) {
	case 0, 1:
		request := ptt.CallRequest{Kind: ptt.KindGroup, Target: ptt.Target(fire), Network: network, Priority: priority, Talk: oneOf(m, true, false)}
		if m.random.IntN(8) == 0 {
			request.Kind, request.Target = ptt.KindPrivate, ptt.Target(bob)
		}
		call, err := m.Dial(request)
		m.note("dial", request, call.ID, err)
	case 2, 3, 4:
		err := m.Press(id, ptt.PressOptions{Network: network})
		m.note("press", id, network, err)
		if err == nil && errors.Is(m.WriteAudio(id, speech), media.ErrNoFloor) {
			m.fail("a press takes no speech")
		}
	case 5:
		m.note("release", id, m.Release(id))
	case 6:
		m.note("priority", id, priority, m.SetPriority(id, priority))
	case 7:
		m.note("hang up", id, m.Hangup(id))
	case 8:
		m.note("answer", id, oneOf(m, m.Accept, m.Accept, m.Reject)(id))
	case 9:
		m.note("speak", id)
		ctx, cancel := context.WithTimeout(m.Context(), oneOf(m, time.Second, time.Minute))
		go func() {
			defer cancel()
			_ = m.Speak(ctx, id, speech)
		}()
	}
}

// peer runs on the loop, since a Speak or a timer may use the legs too.
func (m *monkey) peer() { m.loop.Do(func(time.Time) { m.farSide(oneOf(m, m.on, m.off)) }) }

func (m *monkey) farSide(f *fakeCarrier) {
	l := f.groupLeg(ptt.Target(fire))
	if l == nil {
		if m.uses(f.network) && !f.silent && !f.down {
			state := oneOf(m, ptt.Active, ptt.Ringing)
			m.note("incoming", f.network, state)
			l = f.add(core.LegStatus{Kind: ptt.KindGroup, Target: ptt.Target(fire), Priority: ptt.PriorityNormal, State: state, Incoming: true, Caller: bob})
			l.noMedia = state == ptt.Ringing && m.random.IntN(4) == 0
		}
		return
	}
	defer l.changed()
	action := m.random.IntN(6)
	m.note("peer", f.network, action)
	switch {
	case action == 0:
		l.end(oneOf(m, ptt.CauseRemoteHangup, ptt.CauseNetworkLost))
	case l.status.State == ptt.Connecting:
		l.status.State, l.status.AwaitingServer = ptt.Active, false
	case l.status.State != ptt.Active:
	case action == 1 || action == 2:
		held := l.holdsFloor()
		if l.status.Floor = (ptt.Floor{State: ptt.FloorTaken, Talker: oneOf(m, bob, "")}); held {
			l.observer().FloorOutcome(l, oneOf(m, ptt.OutcomePreempted, ptt.OutcomeDenied), "")
		}
	case action == 3 && !l.holdsFloor():
		l.status.Floor = ptt.Floor{State: ptt.FloorIdle}
	case action == 4 && l.status.Floor.State == ptt.FloorRequesting:
		l.answer(oneOf(m, ptt.OutcomeGranted, ptt.OutcomeQueued, ptt.OutcomeTimedOut))
	case action == 5:
		l.status.Priority = oneOf(m, ptt.PriorityNormal, ptt.PriorityEmergency)
	}
}

func (m *monkey) world() {
	on := oneOf(m, true, true, false)
	action := m.random.IntN(5)
	m.note("world", action, on)
	switch action {
	case 0:
		m.serverIs(on)
	case 1:
		m.loop.Do(func(time.Time) { m.on.silent = !on })
	case 2:
		m.sidelinkIs(on)
	case 3:
		m.setMode(oneOf(m, ptt.ModeAuto, ptt.ModeAuto, ptt.ModeAuto, ptt.ModeOnNetwork, ptt.ModeOffNetwork))
	case 4:
		m.setMulticast(map[bool]netip.Addr{true: fireAddress}[on])
	}
}

func (r *rig) sidelinkIs(up bool) {
	r.loop.Do(func(time.Time) {
		var err error
		if r.off.down = !up; !up {
			err = errors.New("the interface is down")
		}
		observer{r.Board}.BearerChanged(err)
	})
}

func (m *monkey) check() {
	m.Helper()
	var err error
	m.loop.Do(func(time.Time) { err = errors.Join(m.checkLegs(), m.checkEvents()) })
	if err != nil {
		m.fail("%v", err)
	}
}

func (m *monkey) checkLegs() error {
	owners := map[core.Leg]*call{}
	for _, k := range m.calls {
		for l := range k.legs {
			if owners[l.Leg] != nil || m.legs[l.Leg] != l {
				return fmt.Errorf("%s does not own its leg", k.shown.ID)
			}
			owners[l.Leg] = k
		}
		asks := func(l *leg) bool { return l != nil && l.Leg.(*fakeLeg).holdsFloor() }
		if k.press.held() && !k.press.burst.Granted() && !asks(k.on) && !asks(k.off) && k.press.only == "" {
			return fmt.Errorf("%s is pressed, and nothing asks for the floor", k.shown.ID)
		}
		if k.shown.Floor.State == ptt.FloorGranted && !k.shown.CarriedBy.On && !k.shown.CarriedBy.Off {
			return fmt.Errorf("%s shows granted, and nothing carries it", k.shown.ID)
		}
	}
	if len(owners) != len(m.legs) {
		return fmt.Errorf("%d legs are listed, and the calls have %d", len(m.legs), len(owners))
	}
	for _, l := range slices.Concat(m.on.legs, m.off.legs) {
		switch k, live := owners[l], l.status.State != ptt.Ended; {
		case live != (k != nil) && !m.absences.hides(l): // a rejoin has no call until it is up
			return fmt.Errorf("a leg is left behind: %+v", l.status)
		case live && l.holdsFloor() && !k.press.busy():
			return fmt.Errorf("%s holds the floor on network %q without a press", k.shown.ID, l.status.Network)
		}
	}
	return nil
}

// checkEvents wants Ended to be the last word on every call but the live ones.
func (m *monkey) checkEvents() error {
	ended := map[ptt.CallID]bool{}
	for _, e := range m.seen {
		if ended[e.CallID] {
			return fmt.Errorf("a %s event follows the end of %s", e.Type, e.CallID)
		}
		if e.Type == ptt.EventCall && e.Call.State == ptt.Ended {
			ended[e.CallID] = true
		}
	}
	if len(ended)+len(m.calls) != int(m.lastCall) {
		return fmt.Errorf("of %d calls, %d are live and %d have ended", m.lastCall, len(m.calls), len(ended))
	}
	return nil
}
