package core

import (
	"log/slog"
	"time"

	"github.com/mcptt-go/mcptt/internal/crypto/srtp"
	"github.com/mcptt-go/mcptt/internal/fsm"
	"github.com/mcptt-go/mcptt/media"
	"github.com/mcptt-go/mcptt/ptt"
	"github.com/mcptt-go/mcptt/transport"
)

// Env is what the Client lends to a network.
type Env struct {
	Loop     *Loop
	Profile  *Profile
	Observer Observer
	Keys     Keys
	Log      *slog.Logger
	// GroupKeys and GroupKeyInbox may be nil, and then no group has a key.
	GroupKeys     GroupKeys
	GroupKeyInbox GroupKeyInbox
	// Member protects the calls of the groups that ask for it.
	Member *srtp.Member
	// Transport opens every socket.
	Transport transport.Network
	// Location returns the user's position, if known. It never blocks.
	Location func() (ptt.Location, bool)
	// Unwatched, if set, reports that nobody reads Messages, which need then not be built.
	Unwatched func() bool
	// Aliases may be nil, for a user who has none.
	Aliases Aliases
	// Logon is nil for a client without log-on. With it, authorisation waits for a token.
	Logon LogonObserver
}

// Carrier is one network as the Client drives it. Every method but Close runs
// on the loop and must not block.
type Carrier interface {
	// SetEnabled starts or stops taking part. A carrier begins disabled, with its
	// sockets open. Disabling ends its calls with CauseShutdown.
	SetEnabled(now time.Time, enabled bool)
	// SetProfile replaces the settings without dropping a call.
	SetProfile(now time.Time, profile *Profile)
	// Place starts a call, or joins the one running in that group. What fails
	// after it has returned ends the leg with a cause.
	Place(now time.Time, request CallRequest) (Leg, error)
	// RaiseAlert raises the user's own emergency alert in a group.
	RaiseAlert(now time.Time, group ptt.GroupID) error
	// CancelAlert cancels the alert that user raised, who may be someone else.
	CancelAlert(now time.Time, group ptt.GroupID, user ptt.UserID) error
	// RelayAlert sends, once, another user's alert or its cancellation. done is
	// called on the loop, perhaps at once, and the Observer hears nothing of it.
	RelayAlert(now time.Time, alert AlertStatus, done func(now time.Time, err error))
	// Close is called off the loop after SetEnabled(false). It lets farewells go
	// out for at most grace, and leaves no goroutine or socket behind.
	Close(grace time.Duration)
}

// ServerCarrier is the on-network Carrier.
type ServerCarrier interface {
	Carrier
	GroupCarrier
	// Rejoin asks, once, for a place in a running group or chat call. It asks for no
	// priority and no floor, and nobody is called if the call is over. A chat without
	// an identity is joined by its group.
	Rejoin(now time.Time, kind ptt.Kind, group ptt.GroupID, sessionIdentity string) (Leg, error)
}

// SidelinkCarrier is the off-network Carrier.
type SidelinkCarrier interface {
	Carrier
	// AlertHeard returns when a standing alert last came from its own user, or the zero time.
	AlertHeard(group ptt.GroupID, user ptt.UserID) time.Time
	// Heed stops ignoring the announcements of a group whose call we once left.
	Heed(now time.Time, group ptt.GroupID)
	// Probe asks whether a group has a call, without starting one. If it has, that
	// arrives as an incoming call.
	Probe(group ptt.GroupID) error
}

// CallRequest asks a carrier for a call. The Client has checked its permissions.
type CallRequest struct {
	Kind     ptt.Kind
	Target   ptt.Target
	Priority ptt.Priority
	// Commencement is empty to leave it to the callee, where the network can.
	Commencement ptt.Commencement
	// Talk presses PTT with the call. Without it, an originator that is handed
	// the floor gives it back at once.
	Talk           bool
	NoFloorControl bool
	// Key protects a private call end to end; nil is a call in clear.
	Key *CallKey
	// HolderKey is set if Target is a functional alias.
	HolderKey HolderKey
}

// Leg is one call on one network. Its methods run on the loop.
type Leg interface {
	Status() LegStatus
	Accept(now time.Time) error
	Reject(now time.Time) error
	// Hangup ends the leg at once; the farewell goes on in the background.
	Hangup(now time.Time)
	SetPriority(now time.Time, priority ptt.Priority) error
	// Press asks for the floor. Before the leg is active it is held until then.
	// Without floor control it simply opens the stream.
	Press(now time.Time) error
	Release(now time.Time)
	// SayBusy sends the stream's BusyNote.
	SayBusy(now time.Time)
}

// ServerLeg is a leg on the network.
type ServerLeg interface {
	Leg
	// SessionIdentity is the server's name for an active call, or "" if it gave none.
	SessionIdentity() string
}

// SidelinkLeg is a group call's leg on the sidelink.
type SidelinkLeg interface {
	Leg
	// Leave is Hangup, but only this call is ignored afterwards, and not the group's next.
	Leave(now time.Time)
	// Doze leaves the call without becoming deaf to it. The leg looks ended and sends
	// nothing. If another device keeps the call going and somebody talks in it, the leg
	// comes back as an incoming call.
	Doze(now time.Time)
}

// LegStatus is a snapshot of a leg.
type LegStatus struct {
	Network  ptt.Network
	Kind     ptt.Kind
	Target   ptt.Target
	Incoming bool
	// Caller started the call, where that is known.
	Caller         ptt.UserID
	State          ptt.CallState
	Priority       ptt.Priority
	Protected      bool
	NoFloorControl bool
	// CallerAlias and CalledAlias are functional aliases, which only the server gives.
	CallerAlias, CalledAlias ptt.AliasID
	// Conference is nil until the server's list of who is in the call has come, or failed to.
	Conference *Conference
	// LateEntry is set when the call was already running as we came into it.
	LateEntry bool
	Floor     ptt.Floor
	Machines  ptt.Machines
	// Session is the pre-established session that carries the leg, if any.
	Session ptt.SessionID
	// AwaitingServer is set while our set-up or floor request has had no answer
	// of any kind from the server.
	AwaitingServer bool
	// Alone is set from when the server denies or revokes the floor because nobody else
	// is in the call, until the floor is next granted or taken.
	Alone bool
	// VoiceLost is set while the floor is held, and there is reason to think that our
	// voice does not reach the server.
	VoiceLost bool
	// Stream carries the voice, once media is open; a merge may replace it. The
	// leg opens it for sending exactly while it holds the floor.
	Stream *media.Stream
	// Guard is nil unless a group's key protects the leg.
	Guard *srtp.Guard
	Cause ptt.Cause
	// Err adds what a person needs to know about the Cause.
	Err error
}

// Observer hears all that happens on a carrier. Its methods are called on the
// loop, Message and Dropped from anywhere; none calls back into the carrier.
type Observer interface {
	// LegChanged says that Status may differ. For a leg that Place did not
	// return, the first call announces an incoming call.
	LegChanged(leg Leg)
	FloorOutcome(leg Leg, outcome ptt.FloorOutcome, reason string)
	// Transition reports a machine's step; leg is nil outside a call.
	Transition(network ptt.Network, leg Leg, transition *fsm.Transition)
	AlertChanged(alert AlertStatus)
	Notice(notice Notice)
	ServerChanged(status ServerStatus)
	// BearerChanged says why the sidelink is down, or with nil that it is up again.
	BearerChanged(err error)
	Message(message Message)
	Dropped(network ptt.Network, reason ptt.DropReason)
}

// LapseObserver is an Observer that also counts the rules that peers break.
type LapseObserver interface {
	// Tolerated may be called from anywhere.
	Tolerated(network ptt.Network, lapse ptt.Lapse)
}

// CallKey is the key of a protected private call, seen from one end.
type CallKey struct {
	// Message is the MIKEY-SAKKE I_MESSAGE that carries it.
	Message []byte
	SRTP    media.SRTPKeys
}

// Keys opens I_MESSAGEs off the loop.
type Keys interface {
	// Open verifies that caller signed the message and takes the key from it.
	// done runs later on the loop, exactly once. A message opens only once, so a
	// carrier must recognise a retransmission itself.
	Open(caller ptt.UserID, message []byte, done func(now time.Time, key *CallKey, err error))
}
