package mcptt

import (
	"log/slog"
	"net/netip"
	"testing"
	"testing/synctest"
	"time"

	"github.com/mcptt-go/mcptt/internal/core"
	"github.com/mcptt-go/mcptt/offnet"
	"github.com/mcptt-go/mcptt/onnet"
)

const (
	ann  UserID  = "sip:ann@example.org"
	bob  UserID  = "sip:bob@example.org"
	fire GroupID = "sip:fire@example.org"
)

// rig is a Client on two scripted networks, in virtual time.
type rig struct {
	*testing.T
	*Client
	on, off *fakeCarrier
	seen    []Event
}

func bothNetworks() Config {
	return Config{
		User:   ann,
		Groups: []GroupConfig{{ID: fire, Multicast: netip.MustParseAddr("239.255.0.1")}},
		OnNet:  &onnet.Config{Listen: "127.0.0.2:5060", Proxy: "sip:127.0.0.1:5060", PSI: "sip:mcptt@example.org"},
		OffNet: &offnet.Config{Address: netip.MustParseAddr("127.0.0.2")},
	}
}

func withRig(t *testing.T, config Config, test func(r *rig)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		c, err := newClient(config, options{log: slog.New(slog.DiscardHandler)})
		if err != nil {
			t.Fatal(err)
		}
		r := &rig{T: t, Client: c,
			on:  &fakeCarrier{client: c, network: OnNetwork},
			off: &fakeCarrier{client: c, network: OffNetwork},
		}
		c.onNet, c.offNet = r.on, r.off
		c.Observe(func(e Event) { r.seen = append(r.seen, e) })
		c.Start()
		r.serverIs(true)
		test(r)
		r.must(c.Close())
	})
}

func (r *rig) must(err error) {
	r.Helper()
	if err != nil {
		r.Fatal(err)
	}
}

func (r *rig) pass(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}

// serverIs reports the server as the heartbeat would.
func (r *rig) serverIs(up bool) {
	r.loop.Do(func(time.Time) {
		r.on.silent = !up
		observer{r.Client}.ServerChanged(core.ServerStatus{Reachable: up, Ready: up, Registration: Registered})
	})
}

func (r *rig) dial(request CallRequest) CallID {
	r.Helper()
	if request.Kind == "" {
		request.Kind, request.Target = KindGroup, Target(fire)
	}
	call, err := r.Dial(request)
	r.must(err)
	return call.ID
}

func (r *rig) call(id CallID) Call {
	r.Helper()
	call, err := r.Call(id)
	r.must(err)
	return call
}

func (r *rig) wantOn(id CallID, network Network) {
	r.Helper()
	if call := r.call(id); call.Network != network || call.State != Active {
		r.Fatalf("the call is %s on network %q, want active on %q", call.State, call.Network, network)
	}
}

func (r *rig) eventsOf(t EventType) (events []Event) {
	for _, e := range r.seen {
		if e.Type == t {
			events = append(events, e)
		}
	}
	return events
}

// fakeCarrier grants everything at once, unless it is silent.
type fakeCarrier struct {
	client  *Client
	network Network
	silent  bool
	// down refuses new calls, as a sidelink without its interface does.
	down   bool
	legs   []*fakeLeg
	alerts []string
}

func (f *fakeCarrier) SetProfile(time.Time, *core.Profile) {}
func (f *fakeCarrier) Heed(time.Time, GroupID)             {}
func (f *fakeCarrier) Close(time.Duration)                 {}

func (f *fakeCarrier) SetEnabled(_ time.Time, enabled bool) {
	for _, l := range f.legs {
		if !enabled {
			l.end(CauseShutdown)
		}
	}
}

func (f *fakeCarrier) Place(now time.Time, request core.CallRequest) (core.Leg, error) {
	if f.down {
		return nil, ErrUnavailable
	}
	if l := f.groupLeg(request.Target); l != nil && f.network == OffNetwork && request.Kind == KindGroup {
		return l, nil
	}
	l := f.add(core.LegStatus{Kind: request.Kind, Target: request.Target, Priority: request.Priority, State: Active})
	if f.silent {
		l.status.State, l.status.AwaitingServer, l.status.Priority = Connecting, true, PriorityNormal
	}
	if request.Talk {
		return l, l.Press(now)
	}
	return l, nil
}

// groupLeg returns the live leg in a group, which placing a call there joins.
func (f *fakeCarrier) groupLeg(target Target) *fakeLeg {
	for _, l := range f.legs {
		if l.status.State != Ended && isGroupCall(l.status.Kind) && l.status.Target == target {
			return l
		}
	}
	return nil
}

func (f *fakeCarrier) add(status core.LegStatus) *fakeLeg {
	status.Network, status.Floor.State = f.network, FloorIdle
	l := &fakeLeg{carrier: f, status: status}
	f.legs = append(f.legs, l)
	l.changed()
	return l
}

// incoming brings a call in the group from another member.
func (f *fakeCarrier) incoming(caller UserID, state CallState) (l *fakeLeg) {
	f.client.loop.Do(func(time.Time) {
		l = f.add(core.LegStatus{Kind: KindGroup, Target: Target(fire), Priority: PriorityNormal, State: state, Incoming: true, Caller: caller})
	})
	return l
}

func (f *fakeCarrier) last() *fakeLeg { return f.legs[len(f.legs)-1] }

func (f *fakeCarrier) RaiseAlert(time.Time, GroupID) error {
	f.alerts = append(f.alerts, "raise")
	return nil
}

func (f *fakeCarrier) CancelAlert(time.Time, GroupID, UserID) error {
	f.alerts = append(f.alerts, "cancel")
	return nil
}

type fakeLeg struct {
	carrier *fakeCarrier
	status  core.LegStatus
	reports []bool
	// noMedia ends the leg as it is accepted.
	noMedia bool
}

func (l *fakeLeg) observer() observer { return observer{l.carrier.client} }
func (l *fakeLeg) changed()           { l.observer().LegChanged(l) }

// script plays what the far side does to the leg.
func (l *fakeLeg) script(f func()) {
	l.carrier.client.loop.Do(func(time.Time) {
		f()
		l.changed()
	})
}

func (l *fakeLeg) talks(talker UserID) {
	l.script(func() { l.status.Floor = Floor{State: FloorTaken, Talker: talker} })
}

func (l *fakeLeg) falls() { l.script(func() { l.status.Floor = Floor{State: FloorIdle} }) }

func (l *fakeLeg) hears(member UserID, relies bool) {
	l.script(func() { l.observer().RelianceHeard(l, member, relies) })
}

func (l *fakeLeg) end(cause Cause) {
	if l.status.State != Ended {
		l.status.State, l.status.Cause, l.status.AwaitingServer = Ended, cause, false
		l.changed()
	}
}

func (l *fakeLeg) Status() core.LegStatus                  { return l.status }
func (l *fakeLeg) Hangup(time.Time)                        { l.end(CauseHangup) }
func (l *fakeLeg) ReportReliance(_ time.Time, relies bool) { l.reports = append(l.reports, relies) }

func (l *fakeLeg) Accept(time.Time) error {
	l.status.State = Active
	if l.noMedia {
		l.end(CauseMediaFailure)
	}
	l.changed()
	return nil
}

func (l *fakeLeg) Reject(time.Time) error {
	l.end(CauseDeclined)
	return nil
}

func (l *fakeLeg) SetPriority(_ time.Time, priority Priority) error {
	if !l.carrier.silent {
		l.status.Priority = priority
		l.changed()
	}
	return nil
}

func (l *fakeLeg) Press(time.Time) error {
	if l.carrier.silent {
		l.status.Floor.State, l.status.AwaitingServer = FloorRequesting, true
	} else {
		l.status.Floor = Floor{State: FloorGranted}
		l.observer().FloorOutcome(l, OutcomeGranted, "")
	}
	l.changed()
	return nil
}

func (l *fakeLeg) Release(time.Time) {
	l.status.Floor, l.status.AwaitingServer = Floor{State: FloorIdle}, false
	l.changed()
}
