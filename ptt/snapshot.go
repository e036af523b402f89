package ptt

import (
	"time"

	"github.com/mcptt-go/mcptt/media"
)

// CallID names a call within one run of a client, such as "c7". It stays the
// same when the call changes network.
type CallID string

// Call is a snapshot of a call.
type Call struct {
	ID   CallID `json:"id"`
	Kind Kind   `json:"kind"`
	// Network is OnNetwork while the server carries this user's voice, and OffNetwork
	// while only the sidelink does. A dispatcher cannot hear that, so show the user.
	Network  Network   `json:"network"`
	Target   Target    `json:"target"`
	State    CallState `json:"state"`
	Priority Priority  `json:"priority"`
	// Protected is set when the voice is encrypted end to end.
	Protected bool     `json:"protected"`
	Floor     Floor    `json:"floor"`
	Machines  Machines `json:"machines"`
	// Pressed is set while this user's PTT is held.
	Pressed bool `json:"pressed"`
	// CarriedBy lists the networks on which this user's present talk burst is going out.
	CarriedBy Networks `json:"carried_by"`
	// OnBothNetworks is set while the call is also heard on the other network.
	OnBothNetworks bool `json:"on_both_networks"`
	Incoming       bool `json:"incoming"`
	// Caller started the call, where that is known.
	Caller         UserID `json:"caller,omitempty"`
	NoFloorControl bool   `json:"no_floor_control,omitempty"`
	// CallerAlias is the caller's functional alias, and CalledAlias the one that was
	// called. Target is then the alias, until the server has named its holder.
	CallerAlias AliasID `json:"caller_alias,omitempty"`
	CalledAlias AliasID `json:"called_alias,omitempty"`
	// Codec is the one that this user's voice is sent in.
	Codec media.Codec `json:"codec,omitempty"`
	// Session is the pre-established session that the call uses, if any.
	Session   SessionID `json:"session,omitempty"`
	StartedAt time.Time `json:"started_at"`
	EndedAt   time.Time `json:"ended_at,omitzero"`
	Cause     Cause     `json:"cause,omitempty"`
	// Rejoinable is set on an ended group or chat call that the user was in.
	Rejoinable bool `json:"rejoinable,omitempty"`
	// Detail is the text of Err.
	Detail string `json:"detail,omitempty"`
	// Err adds to the Cause; a server's refusal is a typed error of package onnet.
	Err error `json:"-"`
}

// AlertID names an emergency alert within one run of a client, such as "a1".
type AlertID string

// Alert is a snapshot of one user's emergency alert in one group.
type Alert struct {
	ID    AlertID `json:"id"`
	Group GroupID `json:"group"`
	User  UserID  `json:"user"`
	Own   bool    `json:"own"`
	// Alias is the functional alias under which another user raised it.
	Alias AliasID `json:"alias,omitempty"`
	// Active is false only in the event that reports the alert's end.
	Active bool `json:"active"`
	// Networks lists where the alert was sent or heard.
	Networks []Network `json:"networks"`
	// Acknowledged is set on our own alert once a peer or the server confirms it.
	Acknowledged bool `json:"acknowledged"`
	// AcknowledgedOn says who did: the server (On), a peer on the sidelink (Off), or both.
	AcknowledgedOn Networks  `json:"acknowledged_on"`
	Organization   string    `json:"organization,omitempty"`
	Location       *Location `json:"location,omitempty"`
	RaisedAt       time.Time `json:"raised_at"`
}

// Audio is 20 ms of what was heard. The reader may keep it.
type Audio struct {
	Call    CallID
	Network Network
	// Talker is empty until floor control has named one.
	Talker UserID
	// PCM, from Listen, is 16 kHz mono, in order and with losses concealed.
	PCM []int16
	// Frame, from ListenFrames, is as it came off the network.
	Frame media.Frame
}
