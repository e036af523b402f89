package calls

import (
	"log/slog"
	"net/netip"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/mcptt-go/mcptt/internal/core"
	"github.com/mcptt-go/mcptt/internal/core/events"
	"github.com/mcptt-go/mcptt/internal/crypto/keystore"
	"github.com/mcptt-go/mcptt/internal/fsm"
	"github.com/mcptt-go/mcptt/internal/fsm/fsmtest"
	"github.com/mcptt-go/mcptt/internal/testenv/bubble"
	"github.com/mcptt-go/mcptt/ptt"
)

func TestMain(m *testing.M) {
	// Package alias exercises its own table.
	fsmtest.Main(m, slices.DeleteFunc(fsm.Charts(), func(chart *fsm.Chart) bool { return chart.Name == "functional-alias" })...)
}

const (
	failoverWait = 600 * time.Millisecond
	memberMemory = 5 * time.Minute
	instant      = time.Millisecond
)

const (
	ann  ptt.UserID  = "sip:ann@example.org"
	bob  ptt.UserID  = "sip:bob@example.org"
	fire ptt.GroupID = "sip:fire@example.org"
)

// rig is a Board on two scripted networks, in virtual time.
type rig struct {
	*testing.T
	*Board
	settings Settings
	on, off  *fakeCarrier
	seen     []ptt.Event
}

var fireAddress = netip.MustParseAddr("239.255.0.1")

func bothNetworks() Settings {
	return Settings{
		Profile:    &core.Profile{User: ann, Groups: []core.Group{{ID: fire, Multicast: fireAddress}}, Protection: ptt.ProtectionPreferred},
		Mode:       ptt.ModeAuto,
		Continuity: Continuity{FailoverWait: failoverWait, MemberMemory: memberMemory},
	}
}

func withRig(t *testing.T, settings Settings, test func(r *rig)) {
	t.Helper()
	withStoredRig(t, settings, new(StoredAlerts), test)
}

// withStoredRig is one run of a client whose state folder is stored.
func withStoredRig(t *testing.T, settings Settings, stored *StoredAlerts, test func(r *rig)) {
	t.Helper()
	bubble.Test(t, func(t *testing.T) {
		host := Host{Loop: new(core.Loop), Events: new(events.Bus), Log: slog.New(slog.DiscardHandler)}
		host.StoreAlerts = func(alerts StoredAlerts) error { *stored = alerts; return nil }
		keys, err := keystore.Open(keystore.Config{User: ann, Loop: host.Loop})
		if err != nil {
			t.Fatal(err)
		}
		host.Keys = keys
		b := New(host, settings, *stored)
		r := &rig{T: t, Board: b, settings: settings,
			on:  &fakeCarrier{board: b, network: ptt.OnNetwork},
			off: &fakeCarrier{board: b, network: ptt.OffNetwork},
		}
		b.Connect(r.on, r.off)
		b.events.Observe(func(e ptt.Event) { r.seen = append(r.seen, e) })
		b.Start()
		r.serverIs(true)
		test(r)
		b.Close()
	})
}

func (r *rig) setMode(mode ptt.Mode) {
	r.settings.Mode = mode
	r.Apply(r.settings, ptt.SettingsEvent{}, func(time.Time) {})
}

func (r *rig) setMulticast(address netip.Addr) {
	profile := *r.settings.Profile
	profile.Groups, r.settings.Profile = []core.Group{{ID: fire, Multicast: address}}, &profile
	r.Apply(r.settings, ptt.SettingsEvent{}, func(time.Time) {})
}

func (r *rig) must(err error) {
	r.Helper()
	if err != nil {
		r.Fatal(err)
	}
}

func (r *rig) pass(d time.Duration) {
	r.loop.Do(func(time.Time) {}) // puts what the test has read before what the timers will write
	time.Sleep(d)
	synctest.Wait()
}

// serverIs reports the server as the heartbeat would.
func (r *rig) serverIs(up bool) {
	r.loop.Do(func(time.Time) {
		r.on.silent = !up
		status := core.ServerStatus{Reachable: up, Ready: up, Registration: ptt.Registered}
		if !up {
			status.Err = ptt.ErrUnavailable
		}
		observer{r.Board}.ServerChanged(status)
	})
}

func (r *rig) dial(request ptt.CallRequest) ptt.CallID {
	r.Helper()
	if request.Kind == "" {
		request.Kind, request.Target = ptt.KindGroup, ptt.Target(fire)
	}
	call, err := r.Dial(request)
	r.must(err)
	return call.ID
}

func (r *rig) call(id ptt.CallID) ptt.Call {
	r.Helper()
	call, err := r.Call(id)
	r.must(err)
	return call
}

func (r *rig) wantOn(id ptt.CallID, network ptt.Network) {
	r.Helper()
	if call := r.call(id); call.Network != network || call.State != ptt.Active {
		r.Fatalf("the call is %s on network %q, want active on %q", call.State, call.Network, network)
	}
}

func (r *rig) eventsOf(t ptt.EventType) (events []ptt.Event) {
	for _, e := range r.seen {
		if e.Type == t {
			events = append(events, e)
		}
	}
	return events
}

// fakeCarrier grants everything at once, unless it is silent.
type fakeCarrier struct {
	board   *Board
	network ptt.Network
	silent  bool
	// down refuses new calls, as a sidelink without its interface does.
	down     bool
	legs     []*fakeLeg
	alerts   []string
	relayErr error
}

func (f *fakeCarrier) SetProfile(time.Time, *core.Profile) {}
func (f *fakeCarrier) Heed(time.Time, ptt.GroupID)         {}
func (f *fakeCarrier) Probe(ptt.GroupID) error             { return nil }
func (f *fakeCarrier) Close(time.Duration)                 {}

func (f *fakeCarrier) SetEnabled(_ time.Time, enabled bool) {
	for _, l := range f.legs {
		if !enabled {
			l.end(ptt.CauseShutdown)
		}
	}
}

func (f *fakeCarrier) Place(now time.Time, request core.CallRequest) (core.Leg, error) {
	if f.down {
		return nil, ptt.ErrUnavailable
	}
	if l := f.groupLeg(request.Target); l != nil && (f.network == ptt.OffNetwork && request.Kind == ptt.KindGroup || isGroupCall(request.Kind) && f.board.absences.hides(l)) {
		return l, nil
	}
	l := f.add(core.LegStatus{Kind: request.Kind, Target: request.Target, Priority: request.Priority, State: ptt.Active})
	if f.silent {
		l.status.State, l.status.AwaitingServer, l.status.Priority = ptt.Connecting, true, ptt.PriorityNormal
	}
	if request.Talk {
		return l, l.Press(now)
	}
	return l, nil
}

// Rejoin leaves the answer to the test, unless the call has gone on over the sidelink.
func (f *fakeCarrier) Rejoin(now time.Time, kind ptt.Kind, group ptt.GroupID, _ string) (core.Leg, error) {
	if k := f.board.groupCall(kind, ptt.Target(group)); k != nil && k.reach != nil && k.reach.Returning() {
		return f.Place(now, core.CallRequest{Kind: kind, Target: ptt.Target(group), Priority: ptt.PriorityNormal})
	}
	return f.add(core.LegStatus{Kind: kind, Target: ptt.Target(group), Priority: ptt.PriorityNormal, State: ptt.Connecting}), nil
}

// groupLeg returns the live leg in a group, which placing a call there joins.
func (f *fakeCarrier) groupLeg(target ptt.Target) *fakeLeg {
	for _, l := range f.legs {
		if l.status.State != ptt.Ended && isGroupCall(l.status.Kind) && l.status.Target == target {
			return l
		}
	}
	return nil
}

func (f *fakeCarrier) add(status core.LegStatus) *fakeLeg {
	status.Network, status.Floor.State = f.network, ptt.FloorIdle
	l := &fakeLeg{carrier: f, status: status}
	f.legs = append(f.legs, l)
	l.changed()
	return l
}

// incoming brings a call in the group from another member.
func (f *fakeCarrier) incoming(caller ptt.UserID, state ptt.CallState) (l *fakeLeg) {
	f.board.loop.Do(func(time.Time) {
		l = f.add(core.LegStatus{Kind: ptt.KindGroup, Target: ptt.Target(fire), Priority: ptt.PriorityNormal, State: state, Incoming: true, Caller: caller})
	})
	return l
}

func (f *fakeCarrier) last() *fakeLeg { return f.legs[len(f.legs)-1] }

func (f *fakeCarrier) RaiseAlert(time.Time, ptt.GroupID) error {
	f.alerts = append(f.alerts, "raise")
	return nil
}

func (f *fakeCarrier) CancelAlert(time.Time, ptt.GroupID, ptt.UserID) error {
	f.alerts = append(f.alerts, "cancel")
	return nil
}

func (f *fakeCarrier) RelayAlert(now time.Time, alert core.AlertStatus, done func(time.Time, error)) {
	f.alerts = append(f.alerts, "relay "+string(alert.User))
	done(now, f.relayErr)
}

func (f *fakeCarrier) AlertHeard(ptt.GroupID, ptt.UserID) time.Time { return time.Now() }

type fakeLeg struct {
	carrier *fakeCarrier
	status  core.LegStatus
	dozed   bool
	// noMedia ends the leg as it is accepted.
	noMedia bool
}

func (l *fakeLeg) observer() observer { return observer{l.carrier.board} }
func (l *fakeLeg) changed()           { l.observer().LegChanged(l) }

// script plays what the far side does to the leg.
func (l *fakeLeg) script(f func()) {
	l.carrier.board.loop.Do(func(time.Time) {
		f()
		l.changed()
	})
}

func (l *fakeLeg) talks(talker ptt.UserID) {
	l.script(func() { l.status.Floor = ptt.Floor{State: ptt.FloorTaken, Talker: talker} })
}

func (l *fakeLeg) falls() { l.script(func() { l.status.Floor = ptt.Floor{State: ptt.FloorIdle} }) }

// answers plays the answer to a request that was left waiting, or the end of a grant.
func (l *fakeLeg) answers(outcome ptt.FloorOutcome) {
	l.script(func() { l.answer(outcome) })
}

func (l *fakeLeg) answer(outcome ptt.FloorOutcome) {
	switch l.status.AwaitingServer = false; outcome {
	case ptt.OutcomeGranted:
		l.status.Floor = ptt.Floor{State: ptt.FloorGranted}
	case ptt.OutcomeQueued:
		l.status.Floor.State = ptt.FloorQueued
	case ptt.OutcomeWarned:
	default:
		l.letGo()
	}
	l.observer().FloorOutcome(l, outcome, "")
}

func (l *fakeLeg) letGo() {
	if l.status.Floor.State = ptt.FloorIdle; l.status.Floor.Talker != "" {
		l.status.Floor.State = ptt.FloorTaken
	}
}

func (l *fakeLeg) end(cause ptt.Cause) {
	if l.status.State != ptt.Ended {
		l.status.State, l.status.Cause, l.status.AwaitingServer = ptt.Ended, cause, false
		l.changed()
	}
}

func (l *fakeLeg) Status() core.LegStatus  { return l.status }
func (l *fakeLeg) SessionIdentity() string { return "sip:call@example.org" }
func (l *fakeLeg) Hangup(time.Time)        { l.end(ptt.CauseHangup) }
func (l *fakeLeg) Leave(time.Time)         { l.end(ptt.CauseHangup) }
func (l *fakeLeg) Doze(now time.Time)      { l.dozed = true; l.Leave(now) }
func (l *fakeLeg) SayBusy(time.Time)       {}

func (l *fakeLeg) Accept(time.Time) error {
	l.status.State = ptt.Active
	if l.noMedia {
		l.end(ptt.CauseMediaFailure)
	}
	l.changed()
	return nil
}

func (l *fakeLeg) Reject(time.Time) error {
	l.end(ptt.CauseDeclined)
	return nil
}

func (l *fakeLeg) SetPriority(_ time.Time, priority ptt.Priority) error {
	if !l.carrier.silent {
		l.status.Priority = priority
		l.changed()
	}
	return nil
}

// Press is granted at once, unless somebody talks or the carrier is silent.
func (l *fakeLeg) Press(time.Time) error {
	switch {
	case l.holdsFloor():
	case l.carrier.silent || l.status.Floor.Talker != "":
		l.status.Floor.State, l.status.AwaitingServer = ptt.FloorRequesting, l.carrier.network == ptt.OnNetwork
	default:
		l.answer(ptt.OutcomeGranted)
	}
	l.changed()
	return nil
}

func (l *fakeLeg) Release(time.Time) {
	l.letGo()
	l.status.AwaitingServer = l.status.State == ptt.Connecting
	l.changed()
}

func (l *fakeLeg) holdsFloor() bool {
	return l.status.Floor.State != ptt.FloorIdle && l.status.Floor.State != ptt.FloorTaken
}
