package core

import (
	"net/netip"

	"github.com/mcptt-go/mcptt/ptt"
)

// ServerStatus is a snapshot of the on-network side. Its slices are never reused.
type ServerStatus struct {
	// Reachable is set while the MCPTT server answers.
	Reachable    bool
	Registration ptt.Registration
	// Ready is set when a call can be placed: registered, reachable, and the
	// first attempt at the wanted sessions and affiliations has been answered.
	Ready        bool
	Sessions     []ptt.Session
	Affiliations []ptt.Affiliation
	// Err is what last went wrong, until it is put right.
	Err error
	// SendsOnly is set in place of Ready while the host may keep requests from the client.
	SendsOnly bool
	// Stalled is set beside Ready while the server is heard, but SIP goes unanswered. Voice
	// is still carried, and the user is not shown ready.
	Stalled bool
	// Unkeyed is set while a client-server key is called for, and the server has none of ours.
	// Alerts and calls in clear may still work, and the user is not shown ready.
	Unkeyed bool
	// CSK is zero while there is none.
	CSK ptt.CSK
}

// TakesAlerts reports whether an alert can be sent.
func (s ServerStatus) TakesAlerts() bool { return s.Ready || s.SendsOnly }

// AlertStatus is one user's emergency alert in one group, on one network.
type AlertStatus struct {
	Network      ptt.Network
	Group        ptt.GroupID
	User         ptt.UserID
	Raised       bool
	Organization string
	Location     *ptt.Location
	// Acknowledged is set on our own alert once a peer or the server confirms it.
	Acknowledged bool
	// Alias is User's functional alias, where the server has given one.
	Alias ptt.AliasID
	// Relayed is set if a relay, and not User, brought the alert onto this network.
	Relayed bool
	// CancelledBy is who ended an alert on the sidelink; it is empty for one that expired.
	CancelledBy ptt.UserID
}

// Notice tells the user something. Only Network and Kind are always set.
type Notice struct {
	Network ptt.Network
	Kind    ptt.NoticeKind
	Leg     Leg
	Group   ptt.GroupID
	User    ptt.UserID
	Err     error
	// Missed is set with a no-group-key notice, if the call would have been answered by itself.
	Missed *Invitation
}

// Invitation is the way into a call to which the server has invited the user.
type Invitation struct {
	Kind     ptt.Kind
	Priority ptt.Priority
	// Identity is the call's session identity, or "" if the server gave none.
	Identity string
}

// Message is a signalling message that crossed the wire. Voice is not reported.
type Message struct {
	Network  ptt.Network
	Protocol ptt.Protocol
	Sent     bool
	// Name is as in the standard: "REFER", "200 REFER", "Floor Granted".
	Name          string
	Local, Remote netip.AddrPort
	// Wire is the message with its secrets removed, valid only during the call.
	Wire []byte
}
