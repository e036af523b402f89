package mcptt

import (
	"github.com/mcptt-go/mcptt/internal/core/events"
	"github.com/mcptt-go/mcptt/ptt"
)

// Subscription is one reader's view of the event stream.
type Subscription struct{ inner *events.Subscription }

// Subscribe follows the events of the given types from now on. With none given
// it follows all but EventTransition, EventMessage, EventDrop and EventLapse.
//
// A reader that falls 256 events behind loses those, and finds an EventGap in
// their place. It never delays a call.
func (c *Client) Subscribe(types ...EventType) *Subscription {
	return &Subscription{c.events.Subscribe(types...)}
}

// Events returns the stream. It is closed with the subscription or the client.
func (s *Subscription) Events() <-chan Event { return s.inner.Events() }

// Close ends the subscription.
func (s *Subscription) Close() { s.inner.Close() }

// Observe calls f with every event of the given types, or of all types, in order
// and without loss, until stop is called. It is meant for counters: f runs while
// the client waits, so it must return at once and must not call the Client.
func (c *Client) Observe(f func(Event), types ...EventType) (stop func()) {
	return c.events.Observe(f, types...)
}

// EventID numbers a client's events upwards from 1.
type EventID = ptt.EventID

// EventType says which of an Event's payloads is set.
type EventType = ptt.EventType

// The event types. The last four follow the wire packet by packet, so Subscribe
// gives them only when they are named.
const (
	EventStatus         = ptt.EventStatus
	EventSession        = ptt.EventSession
	EventCall           = ptt.EventCall
	EventFloor          = ptt.EventFloor
	EventMove           = ptt.EventMove
	EventAlert          = ptt.EventAlert
	EventAlias          = ptt.EventAlias
	EventParticipants   = ptt.EventParticipants
	EventNotice         = ptt.EventNotice
	EventTiming         = ptt.EventTiming
	EventSettings       = ptt.EventSettings
	EventGroupEmergency = ptt.EventGroupEmergency
	EventGap            = ptt.EventGap
	EventTransition     = ptt.EventTransition
	EventMessage        = ptt.EventMessage
	EventDrop           = ptt.EventDrop
	EventLapse          = ptt.EventLapse
)

// Event is something that happened in a client. The payload named after its
// Type is set. Readers share the payloads, so they must not change them.
type Event = ptt.Event

// FloorEvent is what became of this user's press.
type FloorEvent = ptt.FloorEvent

// Move says that a call now carries this user's voice on the event's Network.
type Move = ptt.Move

// MoveReason says why a call changed network.
type MoveReason = ptt.MoveReason

// The reasons for a move.
const (
	MoveServerLost     = ptt.MoveServerLost
	MoveSidelinkMember = ptt.MoveSidelinkMember // nobody else is in the server's call
	MoveServerSteady   = ptt.MoveServerSteady
	MoveOtherEnded     = ptt.MoveOtherEnded
	MoveUser           = ptt.MoveUser // for one press, by PressOptions.Network
)

// Notice is something the user should know that is no change of state.
type Notice = ptt.Notice

// Timing is one measurement of how long the user waited.
type Timing = ptt.Timing

// Measure names what a Timing measures.
type Measure = ptt.Measure

// The measures. None includes a wait for a person, or in the floor queue.
const (
	// MeasureAccessTime runs from a press in a live call to the grant: KPI 1 of TS 22.179.
	MeasureAccessTime = ptt.MeasureAccessTime
	// MeasureCallSetup runs from Dial until a new call is active.
	MeasureCallSetup = ptt.MeasureCallSetup
	// MeasureLateEntry runs from Dial, or from first hearing of a running call,
	// until we are in it.
	MeasureLateEntry = ptt.MeasureLateEntry
)

// SettingsEvent reports a change of settings.
type SettingsEvent = ptt.SettingsEvent

// Gap tells a slow reader how many events it lost at this point.
type Gap = ptt.Gap

// Transition is one step of a state machine, in the words of the standard.
type Transition = ptt.Transition

// Message is a signalling message that crossed the wire.
type Message = ptt.Message

// NoticeKind classes a Notice.
type NoticeKind = ptt.NoticeKind

// The kinds of notice.
const (
	NoticeGroupEmergency     = ptt.NoticeGroupEmergency     // in a group whose call we are not in
	NoticeGroupEmergencyOver = ptt.NoticeGroupEmergencyOver // likewise
	NoticeMemberAccepted     = ptt.NoticeMemberAccepted     // a member confirmed a sidelink call
	NoticeRemoteRinging      = ptt.NoticeRemoteRinging      // the callee is being alerted
	NoticePriorityRefused    = ptt.NoticePriorityRefused
	NoticeAlertRefused       = ptt.NoticeAlertRefused
	NoticeAffiliationFailed  = ptt.NoticeAffiliationFailed
	NoticeAliasRefused       = ptt.NoticeAliasRefused // the server has not activated a functional alias, or not deactivated it
	NoticeAliasLost          = ptt.NoticeAliasLost    // the user no longer holds one
	NoticeWarning            = ptt.NoticeWarning

	NoticeGroupSelected  = ptt.NoticeGroupSelected  // User has changed this user's selected group
	NoticeSelectionLost  = ptt.NoticeSelectionLost  // the selected group is no longer one of the user's
	NoticeSelectedFor    = ptt.NoticeSelectedFor    // User's device has selected the group that this user asked for
	NoticeNotSelectedFor = ptt.NoticeNotSelectedFor // it has not, or has not answered

	NoticeUnprotected     = ptt.NoticeUnprotected     // a private call runs in clear
	NoticeLeaseExpired    = ptt.NoticeLeaseExpired    // a press was not renewed
	NoticeVoiceLost       = ptt.NoticeVoiceLost       // the event's network is not carrying this user's burst
	NoticeSpeechUnsent    = ptt.NoticeSpeechUnsent    // speech never went out on the event's network
	NoticeNoVoice         = ptt.NoticeNoVoice         // somebody has the floor, and nothing of theirs arrives
	NoticeCalleeBusy      = ptt.NoticeCalleeBusy      // the other end of a private call is hearing something else
	NoticeNoGroupKey      = ptt.NoticeNoGroupKey      // a protected group has no usable key, so a call is refused or cannot be talked in
	NoticeVoiceUnreadable = ptt.NoticeVoiceUnreadable // voice arrives under a key that we lack, or not protected as the group is here
	NoticeLocationUnsent  = ptt.NoticeLocationUnsent  // location reports have stopped reaching the server
	NoticeCallRefused     = ptt.NoticeCallRefused     // the server will not have a call that goes on over the sidelink
)

// Protocol names what a signalling message is written in.
type Protocol = ptt.Protocol

// The signalling protocols.
const (
	SIP  = ptt.SIP
	MCPC = ptt.MCPC // calls on a pre-established session
	MCPT = ptt.MCPT // floor control
	MONP = ptt.MONP // calls on the sidelink
)

// DropReason says why a packet was dropped.
type DropReason = ptt.DropReason

// The reasons for dropping a packet.
const (
	DropMalformed   = ptt.DropMalformed
	DropUnknown     = ptt.DropUnknown
	DropUnexpected  = ptt.DropUnexpected  // no procedure in this state
	DropWrongSource = ptt.DropWrongSource // not from the negotiated address
	DropNotOurs     = ptt.DropNotOurs     // for another group or user
	DropUnauthentic = ptt.DropUnauthentic // failed SRTP or STUN integrity
	DropOverLimit   = ptt.DropOverLimit
	DropSendFailed  = ptt.DropSendFailed

	DropXMLIntegrity  = ptt.DropXMLIntegrity
	DropXMLDecryption = ptt.DropXMLDecryption
)

// Lapse says where a peer broke a rule, in a message that was acted on anyway.
type Lapse = ptt.Lapse

// The places of a lapse.
const (
	LapseHeader    = ptt.LapseHeader
	LapseBody      = ptt.LapseBody
	LapseSDP       = ptt.LapseSDP
	LapseControl   = ptt.LapseControl
	LapseProcedure = ptt.LapseProcedure
	LapseClearXML  = ptt.LapseClearXML
)
