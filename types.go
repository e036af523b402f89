package mcptt

import "github.com/mcptt-go/mcptt/ptt"

// UserID is an MCPTT ID, a SIP URI such as "sip:ann@example.org".
type UserID = ptt.UserID

// GroupID is an MCPTT group ID, a SIP URI such as "sip:fire@example.org".
type GroupID = ptt.GroupID

// Target is what a call is with: a group ID, or a user ID for a private call.
type Target = ptt.Target

// Location is a position: Latitude and Longitude, in WGS 84 degrees.
type Location = ptt.Location

// Mode says which networks the client uses.
type Mode = ptt.Mode

// The modes. In ModeAuto a group call has a leg on each.
const (
	ModeAuto       = ptt.ModeAuto
	ModeOnNetwork  = ptt.ModeOnNetwork
	ModeOffNetwork = ptt.ModeOffNetwork
)

// Network says which network carries something.
type Network = ptt.Network

// The two networks: through the MCPTT server, and on the sidelink.
const (
	OnNetwork  = ptt.OnNetwork
	OffNetwork = ptt.OffNetwork
)

// Networks is a set of networks.
type Networks = ptt.Networks

// Kind is a kind of call.
type Kind = ptt.Kind

// The kinds of call. On the network, KindGroup is a prearranged group call. On
// the sidelink, a chat call is a group call like any other.
const (
	KindGroup     = ptt.KindGroup
	KindChat      = ptt.KindChat
	KindBroadcast = ptt.KindBroadcast
	KindPrivate   = ptt.KindPrivate
)

// Priority is a call's priority. Its method Outranks compares two.
type Priority = ptt.Priority

// The priorities, lowest first.
const (
	PriorityNormal        = ptt.PriorityNormal
	PriorityImminentPeril = ptt.PriorityImminentPeril
	PriorityEmergency     = ptt.PriorityEmergency
)

// Commencement says whether a call starts with or without its user's answer.
type Commencement = ptt.Commencement

// The commencement modes. Forced overrides the callee's own setting, and exists
// only on the network.
const (
	Automatic = ptt.Automatic
	Manual    = ptt.Manual
	Forced    = ptt.Forced
)

// CallState is how far a call has come.
type CallState = ptt.CallState

// The call states. Ringing is an incoming call that waits for this user; an
// outgoing one is Connecting until it is answered.
const (
	Connecting = ptt.Connecting
	Ringing    = ptt.Ringing
	Active     = ptt.Active
	Ended      = ptt.Ended
)

// Cause says why a call ended.
type Cause = ptt.Cause

// The causes.
const (
	CauseHangup          = ptt.CauseHangup          // this user left or cancelled
	CauseDeclined        = ptt.CauseDeclined        // this user rejected it
	CauseMissed          = ptt.CauseMissed          // this user did not answer
	CauseRemoteHangup    = ptt.CauseRemoteHangup    // the peer or the server ended it
	CauseRejected        = ptt.CauseRejected        // the callee or the server refused it
	CauseBusy            = ptt.CauseBusy            // the callee has no room for it
	CauseNoAnswer        = ptt.CauseNoAnswer        // the callee did not answer
	CauseUnreachable     = ptt.CauseUnreachable     // the peer or the server did not respond
	CauseMaxDuration     = ptt.CauseMaxDuration     // its time ran out
	CauseInactivity      = ptt.CauseInactivity      // nobody spoke for too long
	CauseMediaFailure    = ptt.CauseMediaFailure    // no common codec, or no socket
	CauseSecurityFailure = ptt.CauseSecurityFailure // end-to-end protection failed
	CauseNetworkLost     = ptt.CauseNetworkLost     // its session or network went away
	CauseShutdown        = ptt.CauseShutdown        // the client closed, or left that network
	CauseFailed          = ptt.CauseFailed          // the peer gave no reason
)

// Floor is a snapshot of floor control: its State, the Talker where known, and
// our QueuePosition counted from 1.
type Floor = ptt.Floor

// FloorState is the floor as this user sees it.
type FloorState = ptt.FloorState

// The floor states. Granted is ours; Taken is someone else's.
const (
	FloorIdle       = ptt.FloorIdle
	FloorRequesting = ptt.FloorRequesting
	FloorQueued     = ptt.FloorQueued
	FloorGranted    = ptt.FloorGranted
	FloorTaken      = ptt.FloorTaken
)

// FloorOutcome is what became of a request for the floor, or of a talk burst.
type FloorOutcome = ptt.FloorOutcome

// The floor outcomes. Denied, TimedOut, Revoked and Preempted end the press.
const (
	OutcomeGranted   = ptt.OutcomeGranted
	OutcomeQueued    = ptt.OutcomeQueued
	OutcomeDenied    = ptt.OutcomeDenied
	OutcomeTimedOut  = ptt.OutcomeTimedOut
	OutcomeRevoked   = ptt.OutcomeRevoked
	OutcomePreempted = ptt.OutcomePreempted
	OutcomeWarned    = ptt.OutcomeWarned
)

// Machines holds the states of a call's machines (Call, Type and Floor), by
// their names in the standard.
type Machines = ptt.Machines

// Session is a snapshot of a pre-established session: its ID, State and URI.
type Session = ptt.Session

// SessionID names a pre-established session within one client, such as "s1".
type SessionID = ptt.SessionID

// SessionState is the state of a pre-established session.
type SessionState = ptt.SessionState

// The session states.
const (
	SessionEstablishing = ptt.SessionEstablishing
	SessionNotInUse     = ptt.SessionNotInUse
	SessionInUse        = ptt.SessionInUse
	SessionReleased     = ptt.SessionReleased
)

// Registration is how far the client has come in getting service.
type Registration = ptt.Registration

// The registration states. Registered includes service authorisation.
const (
	Unregistered = ptt.Unregistered
	Registering  = ptt.Registering
	Registered   = ptt.Registered
)

// Affiliation is the user's standing (State) in one Group.
type Affiliation = ptt.Affiliation

// AffiliationState is the server's word on one group.
type AffiliationState = ptt.AffiliationState

// The affiliation states.
const (
	Affiliating   = ptt.Affiliating
	Affiliated    = ptt.Affiliated
	NotAffiliated = ptt.NotAffiliated
)

// CallID names a call within one run of a client, such as "c7". It stays the
// same when the call changes network.
type CallID = ptt.CallID

// Call is a snapshot of a call.
type Call = ptt.Call

// AlertID names an emergency alert within one run of a client, such as "a1".
type AlertID = ptt.AlertID

// Alert is a snapshot of one user's emergency alert in one group.
type Alert = ptt.Alert

// GroupEmergency is an emergency or an imminent peril that the server holds for a group.
type GroupEmergency = ptt.GroupEmergency

// Status is a snapshot of the client.
type Status = ptt.Status

// GroupKeyStatus says whether a protected group can be talked in.
type GroupKeyStatus = ptt.GroupKeyStatus

// OnNetStatus is the on-network part of Status.
type OnNetStatus = ptt.OnNetStatus

// OffNetStatus is the off-network part of Status.
type OffNetStatus = ptt.OffNetStatus

// VoiceStats counts the RTP packets of all calls on one network since the
// client was made.
type VoiceStats = ptt.VoiceStats

// LogonStatus is the log-on's part of Status.
type LogonStatus = ptt.LogonStatus

// LogonState says whether a user is logged on to an MCX system.
type LogonState = ptt.LogonState

// The log-on states.
const (
	LoggingOn = ptt.LoggingOn
	LoggedOn  = ptt.LoggedOn
	LoggedOff = ptt.LoggedOff
)

// StepStatus is one step of a log-on.
type StepStatus = ptt.StepStatus

// LogonStep names one part of a log-on.
type LogonStep = ptt.LogonStep

// The steps, in the order in which a status lists them.
const (
	StepInitialConfiguration = ptt.StepInitialConfiguration
	StepIdentity             = ptt.StepIdentity
	StepUEConfiguration      = ptt.StepUEConfiguration
	StepUserProfile          = ptt.StepUserProfile
	StepServiceConfiguration = ptt.StepServiceConfiguration
	StepGroups               = ptt.StepGroups
	StepKeys                 = ptt.StepKeys
	StepAuthorization        = ptt.StepAuthorization
	StepChangeNotices        = ptt.StepChangeNotices
)

// StepState is how far a step has come.
type StepState = ptt.StepState

// The states of a step.
const (
	StepWaiting = ptt.StepWaiting
	StepRunning = ptt.StepRunning
	StepStored  = ptt.StepStored
	StepDone    = ptt.StepDone
	StepAbsent  = ptt.StepAbsent
	StepFailed  = ptt.StepFailed
	StepStopped = ptt.StepStopped
)

// Login is what a person types at the identity server's form.
type Login = ptt.Login

// Token is an access token that a host has got by itself; see WithTokens.
type Token = ptt.Token

// CallRequest asks for a call. Only Kind and Target are required.
type CallRequest = ptt.CallRequest

// A press is a lease, so that a caller who goes away leaves no open microphone.
const (
	DefaultLease = ptt.DefaultLease
	MaxLease     = ptt.MaxLease
)

// PressOptions adjusts a press. The zero value suits most.
type PressOptions = ptt.PressOptions

// Audio is 20 ms of what was heard. The reader may keep it.
type Audio = ptt.Audio

// The classes of error that an action can meet, for errors.Is. The error's own
// text gives the cause and the cure.
var (
	ErrInvalid      = ptt.ErrInvalid
	ErrNotFound     = ptt.ErrNotFound
	ErrNotPermitted = ptt.ErrNotPermitted
	ErrWrongState   = ptt.ErrWrongState
	ErrUnavailable  = ptt.ErrUnavailable
	ErrLimit        = ptt.ErrLimit
)

// AliasID is a functional alias: a SIP URI for a role, such as "sip:pump1@example.org".
type AliasID = ptt.AliasID

// Alias is a snapshot of one of this user's functional aliases.
type Alias = ptt.Alias

// AliasState is how this user stands to a functional alias.
type AliasState = ptt.AliasState

// The alias states. In the last three the user does not hold the alias, and the client
// does not ask for it again by itself.
const (
	AliasInactive         = ptt.AliasInactive
	AliasActivating       = ptt.AliasActivating // wanted, and not confirmed by the server
	AliasActive           = ptt.AliasActive
	AliasDeactivating     = ptt.AliasDeactivating
	AliasTakeOverPossible = ptt.AliasTakeOverPossible // another user holds it
	AliasRefused          = ptt.AliasRefused
	AliasLost             = ptt.AliasLost // taken over, or withdrawn
)

// Participants is who is known to be in a call.
type Participants = ptt.Participants

// Participant is one user in a call, and how that is known.
type Participant = ptt.Participant
