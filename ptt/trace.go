package ptt

import "net/netip"

// Transition is one step of a state machine, in the words of the standard.
type Transition struct {
	Machine string `json:"machine"`
	From    string `json:"from"`
	Input   string `json:"input"`
	To      string `json:"to"`
	Clause  string `json:"clause"`
	// Timer is set when the input was its expiry.
	Timer Timer `json:"timer,omitempty"`
	// Retransmission is set when the step sent a message again.
	Retransmission bool `json:"retransmission,omitempty"`
}

// Message is a signalling message that crossed the wire.
type Message struct {
	Protocol Protocol `json:"protocol"`
	Sent     bool     `json:"sent"`
	// Name is as in the standard: "REFER", "200 REFER", "Floor Granted".
	Name   string         `json:"name"`
	Local  netip.AddrPort `json:"local,omitzero"`
	Remote netip.AddrPort `json:"remote,omitzero"`
	// Wire is the message with its secrets removed.
	Wire []byte `json:"-"`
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
	// These are SIP bodies whose protection is bad or missing.
	DropXMLIntegrity  DropReason = "xml-integrity"
	DropXMLDecryption DropReason = "xml-decryption"
)

// Lapse says where a peer broke a rule, in a message whose meaning was plain and
// was acted on. The set is fixed, so that it can label a metric.
type Lapse string

// The places of a lapse.
const (
	LapseHeader    Lapse = "sip-header"
	LapseBody      Lapse = "sip-body" // XML, or the multipart around it
	LapseSDP       Lapse = "sdp"
	LapseControl   Lapse = "media-plane-control" // floor control, and calls on a session
	LapseProcedure Lapse = "procedure"           // a step left out, or out of order
	LapseClearXML  Lapse = "clear-xml"           // a signed value that should have been encrypted
)
