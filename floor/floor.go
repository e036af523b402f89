// Package floor decides who may talk. It holds the two floor participants of
// 3GPP TS 24.380: [OnNetwork] asks a server (clause 6.2.4), and [OffNetwork]
// settles it with its peers (clause 7.2.3).
//
// A participant serves one call and does no I/O. Its owner hands it each input
// with the time, carries out the effects that it returns in their order, and
// calls Expire at its Deadline. It is not safe for concurrent use.
package floor

import (
	"time"

	"github.com/mcptt-go/mcptt/floor/mbcp"
	"github.com/mcptt-go/mcptt/ptt"
)

type (
	// State is a state by its name in the standard, such as "O: silence".
	State = ptt.MachineState
	// Input names a message, an action or a timer's expiry.
	Input = ptt.MachineInput
	// Transition is a row of a machine's table.
	Transition = ptt.MachineStep
)

// Config is what a participant knows before its call is set up.
type Config struct {
	User ptt.UserID
	// SSRC is our own RTP source.
	SSRC uint32
	Kind ptt.Kind
	// Priority is the call's; SetPriority changes it.
	Priority ptt.Priority
	// FloorPriority is the priority of our requests; larger wins.
	FloorPriority uint8
	Timers        ptt.Timers
	Counters      ptt.Counters
	// ConfirmGrant makes a grant that ends a wait in the queue need another Press,
	// within T132 or T233. Otherwise the held PTT accepts it.
	ConfirmGrant bool
	// Strict leaves out the off-network cures, such as that for two talkers who meet.
	Strict bool
	// Location, if set, gives the position for on-network requests.
	Location func() (ptt.Location, bool)
	// Alias, if set, gives the functional alias for on-network requests, or "".
	Alias func() ptt.AliasID
	// RoundTrip, if set, gives the measured round trip to the server. An on-network
	// Floor Request or Floor Release is then repeated sooner than T101 or T100 would.
	RoundTrip func() time.Duration
	// Trace, if set, hears each transition.
	Trace func(*Transition)
}

// Setup is what the set-up of the call settled.
type Setup struct {
	// Originator is set when this user started the call.
	Originator bool
	Queueing   bool

	// The rest is for the network only, and comes from the SDP (clause 14).

	// ImplicitRequest is set when the set-up counts as a Floor Request, and
	// Granted when the answer has granted that request too.
	ImplicitRequest, Granted bool
	// MaxFloorPriority is mc_priority; with 0, requests carry no priority.
	MaxFloorPriority uint8
	// FloorSSRC is the server's mc_floor_ssrc, for the header of our messages,
	// and MediaSSRC its mc_ssrc, for our RTP. For either, 0 means our own.
	FloorSSRC, MediaSSRC uint32
}

// EffectKind says what an Effect asks of the owner.
type EffectKind uint8

// The kinds of effect.
const (
	// Send Message to the server, or to everyone in the call.
	Send EffectKind = iota + 1
	// OpenStream lets voice out under SSRC. It comes again if the SSRC changes.
	OpenStream
	// ShutStream stops voice at once, and drops any that is buffered.
	ShutStream
	// Report tells the user Outcome and Reason.
	Report
	// BroadcastOver says that our own broadcast has been spoken: end the call.
	BroadcastOver
	// Inactive says that nobody has talked for T230.
	Inactive
	// RivalHeard says that SSRC talks over another talker. It needs no action,
	// comes at most five times a second, and never in strict mode.
	RivalHeard
	// QueueCancelled answers CancelQueued with the server's Message, or with a
	// Reason if T134 ran out first.
	QueueCancelled
)

// Effect is something that the owner must do. A returned slice of effects is
// the owner's, who may give the participant more input while walking it.
type Effect struct {
	Kind    EffectKind
	Message mbcp.Message
	SSRC    uint32
	Outcome ptt.FloorOutcome
	Reason  string
}
