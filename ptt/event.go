package ptt

import "time"

// EventID numbers a client's events upwards from 1.
type EventID uint64

// EventType says which of an Event's payloads is set.
type EventType string

// The event types. The last four follow the wire packet by packet, so Subscribe
// gives them only when they are named.
const (
	EventStatus         EventType = "status"
	EventSession        EventType = "session"
	EventCall           EventType = "call"
	EventFloor          EventType = "floor"
	EventMove           EventType = "move"
	EventAlert          EventType = "alert"
	EventAlias          EventType = "alias"
	EventParticipants   EventType = "participants"
	EventNotice         EventType = "notice"
	EventTiming         EventType = "timing"
	EventSettings       EventType = "settings"
	EventGroupEmergency EventType = "group-emergency"
	EventGap            EventType = "gap"
	EventTransition     EventType = "transition"
	EventMessage        EventType = "message"
	EventDrop           EventType = "drop"
	EventLapse          EventType = "lapse"
)

// Event is something that happened in a client. The payload named after its
// Type is set. Readers share the payloads, so they must not change them.
type Event struct {
	ID      EventID   `json:"id"`
	Time    time.Time `json:"time"`
	Type    EventType `json:"type"`
	Network Network   `json:"network,omitempty"`
	CallID  CallID    `json:"call_id,omitempty"`

	Status  *Status  `json:"status,omitempty"`
	Session *Session `json:"session,omitempty"`
	// Call follows every change to a call. Exactly one has the state Ended.
	Call           *Call           `json:"call,omitempty"`
	Floor          *FloorEvent     `json:"floor,omitempty"`
	Move           *Move           `json:"move,omitempty"`
	Alert          *Alert          `json:"alert,omitempty"`
	Alias          *Alias          `json:"alias,omitempty"`
	Participants   *Participants   `json:"participants,omitempty"`
	Notice         *Notice         `json:"notice,omitempty"`
	Timing         *Timing         `json:"timing,omitempty"`
	Settings       *SettingsEvent  `json:"settings,omitempty"`
	GroupEmergency *GroupEmergency `json:"group_emergency,omitempty"`
	Gap            *Gap            `json:"gap,omitempty"`
	Transition     *Transition     `json:"transition,omitempty"`
	Message        *Message        `json:"message,omitempty"`
	Drop           DropReason      `json:"drop,omitempty"`
	Lapse          Lapse           `json:"lapse,omitempty"`
}

// FloorEvent is what became of this user's press.
type FloorEvent struct {
	Outcome FloorOutcome `json:"outcome"`
	Reason  string       `json:"reason,omitempty"`
}

// Move says that a call now carries this user's voice on the event's Network.
type Move struct {
	Reason MoveReason `json:"reason"`
}

// MoveReason says why a call changed network.
type MoveReason string

// The reasons for a move.
const (
	MoveServerLost     MoveReason = "server-lost"
	MoveSidelinkMember MoveReason = "sidelink-member" // nobody else is in the server's call
	MoveServerSteady   MoveReason = "server-steady"
	MoveOtherEnded     MoveReason = "other-network-ended"
	MoveUser           MoveReason = "user" // for one press, by PressOptions.Network
)

// Timing is one measurement of how long the user waited.
type Timing struct {
	Measure  Measure       `json:"measure"`
	Duration time.Duration `json:"duration_ns"`
}

// Measure names what a Timing measures.
type Measure string

// The measures. None includes a wait for a person, or in the floor queue.
const (
	// MeasureAccessTime runs from a press in a live call to the grant: KPI 1 of TS 22.179.
	MeasureAccessTime Measure = "access-time"
	// MeasureCallSetup runs from Dial until a new call is active.
	MeasureCallSetup Measure = "call-setup"
	// MeasureLateEntry runs from Dial, or from first hearing of a running call,
	// until we are in it.
	MeasureLateEntry Measure = "late-entry"
)

// SettingsEvent reports a change of settings.
type SettingsEvent struct {
	Keys []string `json:"keys"`
	By   string   `json:"by,omitempty"`
}

// Gap tells a slow reader how many events it lost at this point.
type Gap struct {
	Lost uint64 `json:"lost"`
}
