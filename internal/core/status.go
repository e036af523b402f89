package core

import (
	"net/netip"

	"github.com/mcptt-go/mcptt/internal/fsm"
)

// SessionID names a pre-established session within one client, such as "s1".
type SessionID string

// SessionState is the state of a pre-established session.
type SessionState string

// The session states.
const (
	SessionEstablishing SessionState = "establishing"
	SessionNotInUse     SessionState = "not-in-use"
	SessionInUse        SessionState = "in-use"
	SessionReleased     SessionState = "released"
)

// Session is a snapshot of a pre-established session.
type Session struct {
	ID    SessionID    `json:"id"`
	State SessionState `json:"state"`
	// URI is the server's name for the session, once it is set up.
	URI string `json:"uri,omitempty"`
}

// Registration is how far the client has come in getting service.
type Registration string

// The registration states. Registered includes service authorisation.
const (
	Unregistered Registration = "unregistered"
	Registering  Registration = "registering"
	Registered   Registration = "registered"
)

// AffiliationState is the server's word on one group.
type AffiliationState string

// The affiliation states.
const (
	Affiliating   AffiliationState = "affiliating"
	Affiliated    AffiliationState = "affiliated"
	NotAffiliated AffiliationState = "not-affiliated"
)

// Affiliation is the user's standing in one group.
type Affiliation struct {
	Group GroupID          `json:"group"`
	State AffiliationState `json:"state"`
}

// ServerStatus is a snapshot of the on-network side. Its slices are never reused.
type ServerStatus struct {
	// Reachable is set while the MCPTT server answers.
	Reachable    bool
	Registration Registration
	// Ready is set when a call can be placed: registered, reachable, and the
	// first attempt at the wanted sessions and affiliations has been answered.
	Ready        bool
	Sessions     []Session
	Affiliations []Affiliation
	// Err is what last went wrong, until it is put right.
	Err error
}

// AlertStatus is one user's emergency alert in one group, on one network.
type AlertStatus struct {
	Network      Network
	Group        GroupID
	User         UserID
	Raised       bool
	Organization string
	Location     *Location
	// Acknowledged is set on our own alert once a peer or the server confirms it.
	Acknowledged bool
}

// NoticeKind classes something the user should know that is no change of state.
type NoticeKind string

// The kinds of notice.
const (
	NoticeGroupEmergency     NoticeKind = "group-emergency"       // in a group whose call we are not in
	NoticeGroupEmergencyOver NoticeKind = "group-emergency-ended" // likewise
	NoticeMemberAccepted     NoticeKind = "member-accepted"       // GROUP CALL ACCEPT heard
	NoticeRemoteRinging      NoticeKind = "remote-ringing"        // the callee is being alerted
	NoticePriorityRefused    NoticeKind = "priority-refused"
	NoticeAlertRefused       NoticeKind = "alert-refused"
	NoticeAffiliationFailed  NoticeKind = "affiliation-failed"
	NoticeWarning            NoticeKind = "warning"
)

// Notice tells the user something. Only Network and Kind are always set.
type Notice struct {
	Network Network
	Kind    NoticeKind
	Leg     Leg
	Group   GroupID
	User    UserID
	Err     error
}

// Protocol names what a signalling message is written in.
type Protocol string

// The signalling protocols.
const (
	SIP  Protocol = "SIP"
	MCPC Protocol = "MCPC"
	MCPT Protocol = "MCPT"
	MONP Protocol = "MONP"
)

// Message is a signalling message that crossed the wire. Voice is not reported.
type Message struct {
	Network  Network
	Protocol Protocol
	Sent     bool
	// Name is as in the standard: "REFER", "200 REFER", "Floor Granted".
	Name          string
	Local, Remote netip.AddrPort
	// Wire is the message with its secrets removed, valid only during the call.
	Wire []byte
}

// DropReason says why a packet was dropped. The set is fixed, so that it can
// label a metric.
type DropReason string

// The reasons for dropping a packet.
const (
	DropMalformed   DropReason = "malformed"
	DropUnknown     DropReason = "unknown-type"
	DropUnexpected  DropReason = "unexpected"   // no procedure in this state
	DropWrongSource DropReason = "wrong-source" // not from the negotiated address
	DropNotOurs     DropReason = "not-ours"     // for another group or user
	DropUnauthentic DropReason = "unauthentic"  // failed SRTP or STUN integrity
	DropOverLimit   DropReason = "over-limit"
	DropSendFailed  DropReason = "send-failed"
)

// Timer is a timer by its name in the standard.
type Timer = fsm.Timer
