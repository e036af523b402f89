package mcptt

import "github.com/mcptt-go/mcptt/internal/core"

// UserID is an MCPTT ID, a SIP URI such as "sip:ann@example.org".
type UserID = core.UserID

// GroupID is an MCPTT group ID, a SIP URI such as "sip:fire@example.org".
type GroupID = core.GroupID

// Target is what a call is with: a group ID, or a user ID for a private call.
type Target = core.Target

// Location is a position: Latitude and Longitude, in WGS 84 degrees.
type Location = core.Location

// Mode says which networks the client uses.
type Mode string

// The modes. ModeAuto listens on both, and moves group calls between them.
const (
	ModeAuto       Mode = "auto"
	ModeOnNetwork  Mode = "on-network"
	ModeOffNetwork Mode = "off-network"
)

// Network says which network carries something.
type Network = core.Network

// The two networks: through the MCPTT server, and on the sidelink.
const (
	OnNetwork  = core.OnNetwork
	OffNetwork = core.OffNetwork
)

// Kind is a kind of call.
type Kind = core.Kind

// The kinds of call. On the network, KindGroup is a prearranged group call. On
// the sidelink, a chat call is a group call like any other.
const (
	KindGroup     = core.KindGroup
	KindChat      = core.KindChat
	KindBroadcast = core.KindBroadcast
	KindPrivate   = core.KindPrivate
)

// Priority is a call's priority. Its method Outranks compares two.
type Priority = core.Priority

// The priorities, lowest first.
const (
	PriorityNormal        = core.PriorityNormal
	PriorityImminentPeril = core.PriorityImminentPeril
	PriorityEmergency     = core.PriorityEmergency
)

// Commencement says whether a call starts with or without its user's answer.
type Commencement = core.Commencement

// The commencement modes. Forced overrides the callee's own setting, and exists
// only on the network.
const (
	Automatic = core.Automatic
	Manual    = core.Manual
	Forced    = core.Forced
)

// CallState is how far a call has come.
type CallState = core.CallState

// The call states. Ringing is an incoming call that waits for this user; an
// outgoing one is Connecting until it is answered.
const (
	Connecting = core.Connecting
	Ringing    = core.Ringing
	Active     = core.Active
	Ended      = core.Ended
)

// Cause says why a call ended.
type Cause = core.Cause

// The causes.
const (
	CauseHangup          = core.CauseHangup          // this user left or cancelled
	CauseDeclined        = core.CauseDeclined        // this user rejected it
	CauseMissed          = core.CauseMissed          // this user did not answer
	CauseRemoteHangup    = core.CauseRemoteHangup    // the peer or the server ended it
	CauseRejected        = core.CauseRejected        // the callee or the server refused it
	CauseBusy            = core.CauseBusy            // the callee has no room for it
	CauseNoAnswer        = core.CauseNoAnswer        // the callee did not answer
	CauseUnreachable     = core.CauseUnreachable     // the peer or the server did not respond
	CauseMaxDuration     = core.CauseMaxDuration     // its time ran out
	CauseInactivity      = core.CauseInactivity      // nobody spoke for too long
	CauseMediaFailure    = core.CauseMediaFailure    // no common codec, or no socket
	CauseSecurityFailure = core.CauseSecurityFailure // end-to-end protection failed
	CauseNetworkLost     = core.CauseNetworkLost     // its session or network went away
	CauseShutdown        = core.CauseShutdown        // the client closed, or left that network
	CauseFailed          = core.CauseFailed          // the peer gave no reason
)

// Floor is a snapshot of floor control: its State, the Talker where known, and
// our QueuePosition counted from 1.
type Floor = core.Floor

// FloorState is the floor as this user sees it.
type FloorState = core.FloorState

// The floor states. Granted is ours; Taken is someone else's.
const (
	FloorIdle       = core.FloorIdle
	FloorRequesting = core.FloorRequesting
	FloorQueued     = core.FloorQueued
	FloorGranted    = core.FloorGranted
	FloorTaken      = core.FloorTaken
)

// FloorOutcome is what became of a request for the floor, or of a talk burst.
type FloorOutcome = core.FloorOutcome

// The floor outcomes. Denied, TimedOut, Revoked and Preempted end the press.
const (
	OutcomeGranted   = core.OutcomeGranted
	OutcomeQueued    = core.OutcomeQueued
	OutcomeDenied    = core.OutcomeDenied
	OutcomeTimedOut  = core.OutcomeTimedOut
	OutcomeRevoked   = core.OutcomeRevoked
	OutcomePreempted = core.OutcomePreempted
	OutcomeWarned    = core.OutcomeWarned
)

// Machines holds the states of a call's machines (Call, Type and Floor), by
// their names in the standard.
type Machines = core.Machines

// Session is a snapshot of a pre-established session: its ID, State and URI.
type Session = core.Session

// SessionID names a pre-established session within one client, such as "s1".
type SessionID = core.SessionID

// SessionState is the state of a pre-established session.
type SessionState = core.SessionState

// The session states.
const (
	SessionEstablishing = core.SessionEstablishing
	SessionNotInUse     = core.SessionNotInUse
	SessionInUse        = core.SessionInUse
	SessionReleased     = core.SessionReleased
)

// Registration is how far the client has come in getting service.
type Registration = core.Registration

// The registration states. Registered includes service authorisation.
const (
	Unregistered = core.Unregistered
	Registering  = core.Registering
	Registered   = core.Registered
)

// Affiliation is the user's standing (State) in one Group.
type Affiliation = core.Affiliation

// AffiliationState is the server's word on one group.
type AffiliationState = core.AffiliationState

// The affiliation states.
const (
	Affiliating   = core.Affiliating
	Affiliated    = core.Affiliated
	NotAffiliated = core.NotAffiliated
)

// The classes of error that an action can meet, for errors.Is. The error's own
// text gives the cause and the cure.
var (
	ErrInvalid      = core.ErrInvalid
	ErrNotFound     = core.ErrNotFound
	ErrNotPermitted = core.ErrNotPermitted
	ErrWrongState   = core.ErrWrongState
	ErrUnavailable  = core.ErrUnavailable
	ErrLimit        = core.ErrLimit
)
