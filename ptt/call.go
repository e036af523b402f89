package ptt

// UserID is an MCPTT ID, a SIP URI such as "sip:ann@example.org", or a tel: URI.
type UserID string

// GroupID is an MCPTT group ID, a SIP URI such as "sip:fire@example.org", or a tel: URI.
type GroupID string

// Target is what a call is with: a group ID, or a user ID for a private call.
type Target string

// Network says which network carries something.
type Network string

// The two networks.
const (
	OnNetwork  Network = "on"
	OffNetwork Network = "off"
)

// Kind is a kind of call.
type Kind string

// The kinds of call. Group is a prearranged group call on the network.
const (
	KindGroup     Kind = "group"
	KindChat      Kind = "chat"
	KindBroadcast Kind = "broadcast"
	KindPrivate   Kind = "private"
)

// Priority is a call's priority.
type Priority string

// The priorities, lowest first.
const (
	PriorityNormal        Priority = "normal"
	PriorityImminentPeril Priority = "imminent-peril"
	PriorityEmergency     Priority = "emergency"
)

// Outranks reports whether p is strictly higher than other.
func (p Priority) Outranks(other Priority) bool { return p.rank() > other.rank() }

func (p Priority) rank() int {
	switch p {
	case PriorityEmergency:
		return 2
	case PriorityImminentPeril:
		return 1
	default:
		return 0
	}
}

// Commencement says whether a call starts with or without its user's answer.
type Commencement string

// The commencement modes. Forced overrides the callee's own setting, and exists
// only on the network.
const (
	Automatic Commencement = "automatic"
	Manual    Commencement = "manual"
	Forced    Commencement = "forced"
)

// CallState is how far a call has come.
type CallState string

// The call states. Ringing is an incoming call that waits for this user; an
// outgoing one is Connecting until it is answered.
const (
	Connecting CallState = "connecting"
	Ringing    CallState = "ringing"
	Active     CallState = "active"
	Ended      CallState = "ended"
)

// Cause says why a call ended. The set is fixed, so that it can label a metric.
type Cause string

// The causes.
const (
	CauseHangup          Cause = "hangup"           // this user left or cancelled
	CauseDeclined        Cause = "declined"         // this user rejected it
	CauseMissed          Cause = "missed"           // this user did not answer
	CauseRemoteHangup    Cause = "remote-hangup"    // the peer or the server ended it
	CauseRejected        Cause = "rejected"         // the callee or the server refused it
	CauseBusy            Cause = "busy"             // the callee has no room for it
	CauseNoAnswer        Cause = "no-answer"        // the callee did not answer
	CauseUnreachable     Cause = "unreachable"      // the peer or the server did not respond
	CauseMaxDuration     Cause = "max-duration"     // its time ran out
	CauseInactivity      Cause = "inactivity"       // nobody spoke for too long
	CauseMediaFailure    Cause = "media-failure"    // no common codec, or no socket
	CauseSecurityFailure Cause = "security-failure" // end-to-end protection failed
	CauseNetworkLost     Cause = "network-lost"     // its session or network went away
	CauseShutdown        Cause = "shutdown"         // the client closed, or left that network
	CauseFailed          Cause = "failed"           // the peer gave no reason
)

// FloorState is the floor as this user sees it.
type FloorState string

// The floor states. Granted is ours; Taken is someone else's.
const (
	FloorIdle       FloorState = "idle"
	FloorRequesting FloorState = "requesting"
	FloorQueued     FloorState = "queued"
	FloorGranted    FloorState = "granted"
	FloorTaken      FloorState = "taken"
)

// Floor is a snapshot of floor control.
type Floor struct {
	State FloorState `json:"state"`
	// Talker is who holds the floor, where that is known.
	Talker UserID `json:"talker,omitempty"`
	// TalkerAlias is the functional alias under which another user talks.
	TalkerAlias AliasID `json:"talker_alias,omitempty"`
	// QueuePosition counts from 1; 0 is not queued, or not disclosed.
	QueuePosition int `json:"queue_position,omitempty"`
}

// FloorOutcome is what became of a request for the floor, or of a talk burst.
type FloorOutcome string

// The floor outcomes. Denied, TimedOut, Revoked and Preempted end the press.
const (
	OutcomeGranted   FloorOutcome = "granted"
	OutcomeQueued    FloorOutcome = "queued"
	OutcomeDenied    FloorOutcome = "denied"
	OutcomeTimedOut  FloorOutcome = "timed-out"
	OutcomeRevoked   FloorOutcome = "revoked"
	OutcomePreempted FloorOutcome = "pre-empted"
	OutcomeWarned    FloorOutcome = "talk-limit-near"
)

// Machines holds the states of a call's machines, by their names in the standard.
type Machines struct {
	Call  string `json:"call,omitempty"`
	Type  string `json:"type,omitempty"`
	Floor string `json:"floor,omitempty"`
}

// Location is a position in WGS 84 degrees.
type Location struct {
	Latitude  float64 `json:"latitude" yaml:"latitude"`
	Longitude float64 `json:"longitude" yaml:"longitude"`
}

// ProSePriority is a ProSe per-packet priority, from 1, the highest, to 8.
type ProSePriority uint8
