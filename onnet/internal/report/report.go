// Package report tells the Client's Observer what happens on the network.
//
// What happens on the loop is reported, in order, once the input has been dealt
// with. So an answer is on the wire before any reader has spent time on it.
package report

import (
	"bytes"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/mcptt-go/mcptt/floor/mbcp"
	"github.com/mcptt-go/mcptt/internal/core"
	"github.com/mcptt-go/mcptt/internal/fsm"
	"github.com/mcptt-go/mcptt/internal/sip/sipua"
	"github.com/mcptt-go/mcptt/ptt"
)

// Reporter is shared by the parts of one client. Its methods run on the loop,
// unless they say otherwise.
type Reporter struct {
	loop      *core.Loop
	observer  core.Observer
	unwatched func() bool

	// steps wait for the input to end, each with one call of nextStep, so that a
	// transition costs no allocation.
	steps    []step
	nextStep func(time.Time)
}

type step struct {
	leg        core.Leg
	transition *fsm.Transition
}

// New returns a reporter for the Observer of env.
func New(env core.Env) *Reporter {
	r := &Reporter{loop: env.Loop, observer: env.Observer, unwatched: env.Unwatched}
	r.nextStep = func(time.Time) {
		next := r.steps[0]
		r.steps = slices.Delete(r.steps, 0, 1)
		r.observer.Transition(ptt.OnNetwork, next.leg, next.transition)
	}
	return r
}

// Transition reports a machine's step. leg is nil outside a call.
func (r *Reporter) Transition(leg core.Leg, transition *fsm.Transition) {
	r.steps = append(r.steps, step{leg, transition})
	r.loop.Later(r.nextStep)
}

// LegChanges returns a function to call at each change of a leg. The Observer
// hears of all those of one input together.
func (r *Reporter) LegChanges(leg core.Leg) (changed func()) {
	due := false
	tell := func(time.Time) {
		due = false
		r.observer.LegChanged(leg)
	}
	return func() {
		if !due {
			due = true
			r.loop.Later(tell)
		}
	}
}

// FloorOutcome reports what became of a press.
func (r *Reporter) FloorOutcome(leg core.Leg, outcome ptt.FloorOutcome, reason string) {
	r.loop.Later(func(time.Time) { r.observer.FloorOutcome(leg, outcome, reason) })
}

// Notice tells the user something.
func (r *Reporter) Notice(notice core.Notice) {
	notice.Network = ptt.OnNetwork
	r.loop.Later(func(time.Time) { r.observer.Notice(notice) })
}

// Alert reports an alert's new state.
func (r *Reporter) Alert(status core.AlertStatus) {
	status.Network = ptt.OnNetwork
	r.loop.Later(func(time.Time) { r.observer.AlertChanged(status) })
}

// Control reports a message of media plane control. wire must stay as it is
// until the input is done.
func (r *Reporter) Control(t mbcp.Type, sent bool, local, remote netip.AddrPort, wire []byte) {
	r.loop.Later(func(time.Time) {
		protocol := ptt.MCPT
		if t.IsCallControl() {
			protocol = ptt.MCPC
		}
		r.observer.Message(core.Message{
			Network: ptt.OnNetwork, Protocol: protocol, Sent: sent, Name: t.String(), Local: local, Remote: remote, Wire: wire,
		})
	})
}

var buffers = sync.Pool{New: func() any { return new(bytes.Buffer) }}

// SIP reports a SIP message, less its secrets. It runs off the loop.
func (r *Reporter) SIP(local netip.AddrPort, trace sipua.Trace) {
	if r.unwatched != nil && r.unwatched() {
		return
	}
	wire := buffers.Get().(*bytes.Buffer)
	defer buffers.Put(wire)
	wire.Reset()
	trace.Redact(wire)
	r.observer.Message(core.Message{
		Network: ptt.OnNetwork, Protocol: ptt.SIP, Sent: trace.Sent, Name: sipua.Name(trace.Message),
		Local: local, Remote: trace.Remote, Wire: wire.Bytes(),
	})
}

// Dropped counts a packet that was not used. It may be called from anywhere.
func (r *Reporter) Dropped(reason ptt.DropReason) { r.observer.Dropped(ptt.OnNetwork, reason) }

// Tolerated counts a rule that a peer broke, in a message that was acted on anyway.
// It may be called from anywhere.
func (r *Reporter) Tolerated(lapse ptt.Lapse) {
	if o, ok := r.observer.(core.LapseObserver); ok {
		o.Tolerated(ptt.OnNetwork, lapse)
	}
}
