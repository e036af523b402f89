package ptt

import (
	"time"

	"github.com/mcptt-go/mcptt/media"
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

// Mode says which networks the client uses.
type Mode string

// The modes. In ModeAuto a group call has a leg on each.
const (
	ModeAuto       Mode = "auto"
	ModeOnNetwork  Mode = "on-network"
	ModeOffNetwork Mode = "off-network"
)

// Status is a snapshot of the client.
type Status struct {
	User     UserID `json:"user"`
	ClientID string `json:"client_id"`
	Mode     Mode   `json:"mode"`
	// Ready is set when a call can be placed on at least one network.
	Ready  bool      `json:"ready"`
	Groups []GroupID `json:"groups"`
	// GroupKeys has an entry for each group whose calls need a key.
	GroupKeys []GroupKeyStatus `json:"group_keys,omitempty"`
	// SelectedGroup is one of Groups, or empty.
	SelectedGroup GroupID `json:"selected_group,omitempty"`
	// AlertGroup is where an alert goes that names no group.
	AlertGroup GroupID `json:"alert_group,omitempty"`
	// OnNet and OffNet are nil for a network that the settings leave out.
	OnNet  *OnNetStatus  `json:"onnet,omitempty"`
	OffNet *OffNetStatus `json:"offnet,omitempty"`
	// Logon is nil without the logon settings. User is empty until somebody has logged in.
	Logon *LogonStatus `json:"logon,omitempty"`
	// Location says how the position and its reports fare, and never where the user is.
	Location LocationStatus `json:"location"`
	// Codecs are offered in this order.
	Codecs []media.Codec `json:"codecs"`
	// Advice lists what is missing on this machine, and how to get it.
	Advice []string `json:"advice,omitempty"`
}

// GroupKeyStatus says whether a protected group can be talked in.
type GroupKeyStatus struct {
	Group GroupID `json:"group"`
	// KeyID is the GMK-ID of the key in use, as eight hex digits.
	KeyID string `json:"key_id,omitempty"`
	// Problem says why there is no usable key, and how to get one.
	Problem string `json:"problem,omitempty"`
}

// OnNetStatus is the on-network part of Status.
type OnNetStatus struct {
	// Enabled is set when the mode uses this network.
	Enabled bool `json:"enabled"`
	// Reachable is set while the MCPTT server answers.
	Reachable    bool          `json:"reachable"`
	Ready        bool          `json:"ready"`
	Registration Registration  `json:"registration"`
	Affiliations []Affiliation `json:"affiliations"`
	// Problem is what last went wrong, until it is put right.
	Problem string `json:"problem,omitempty"`
	// CSK is nil while the client shares no key with its server.
	CSK *CSK `json:"csk,omitempty"`
}

// OffNetStatus is the off-network part of Status.
type OffNetStatus struct {
	// Enabled is set when the mode uses this network.
	Enabled bool `json:"enabled"`
	// Reachable is set while the sidelink bearer is up.
	Reachable bool `json:"reachable"`
	// Problem says why the bearer is down.
	Problem string `json:"problem,omitempty"`
}

// VoiceStats counts the RTP packets of all calls on one network since the
// client was made.
type VoiceStats struct {
	Sent, Received, Lost uint64
	// Jitter is the highest interarrival jitter (RFC 3550) among the live calls.
	Jitter time.Duration
}
