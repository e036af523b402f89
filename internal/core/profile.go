package core

import (
	"fmt"
	"net/netip"
	"time"

	"github.com/mcptt-go/mcptt/media"
)

// Profile is the checked settings that both networks use, defaults filled in.
// It is never changed once shared: a change makes a new one.
type Profile struct {
	User UserID
	// ClientID is the device's lasting "urn:uuid:" name.
	ClientID     string
	Organization string
	// Answer is Automatic or Manual.
	Answer Commencement
	Groups []Group
	// FloorPriority is the priority of our floor requests; larger wins.
	FloorPriority uint8
	// MaxGroupCalls and MaxPrivateCalls each bound one network. An emergency call
	// is admitted beyond them, up to EmergencyReserve more.
	MaxGroupCalls, MaxPrivateCalls int
	// Codecs are offered in this order.
	Codecs      []media.Codec
	Protection  Protection
	Permissions Permissions
	Timers      Timers
	Counters    Counters
}

// EmergencyReserve is how many emergency calls are admitted beyond a call limit.
const EmergencyReserve = 4

// Group returns the settings of a group.
func (p *Profile) Group(id GroupID) (*Group, bool) {
	for i := range p.Groups {
		if p.Groups[i].ID == id {
			return &p.Groups[i], true
		}
	}
	return nil, false
}

// Group is the settings of one group.
type Group struct {
	ID GroupID
	// Multicast is invalid for a group that exists only on the network.
	Multicast netip.Addr
	// Port is the sidelink voice port, with RTCP at +1 and floor control at +2.
	// 0 derives it from the ID, so that separate calls agree on it.
	Port        uint16
	MaxDuration time.Duration
	// EmergencyCancel and ImminentPerilCancel give TFG13 and TFG14.
	EmergencyCancel, ImminentPerilCancel time.Duration
	Queueing                             bool
	PriorityIDs                          bool
	// Confirm asks the members to answer our announcement with GROUP CALL ACCEPT.
	Confirm   bool
	Affiliate bool
}

// Protection says whether private calls are protected end to end.
type Protection string

// The protection policies. Off refuses a protected call, and Required a clear one.
const (
	ProtectionRequired  Protection = "required"
	ProtectionPreferred Protection = "preferred"
	ProtectionOff       Protection = "off"
)

// Permission names an action that a user profile can forbid.
type Permission string

// The permissions, after the leaves of TS 24.483.
const (
	AllowOffNetwork             Permission = "off_network"
	AllowManualSwitch           Permission = "manual_switch"
	AllowEmergencyGroupCall     Permission = "emergency_group_call"
	AllowImminentPerilCall      Permission = "imminent_peril_call"
	AllowEmergencyChange        Permission = "emergency_change"
	AllowImminentPerilChange    Permission = "imminent_peril_change"
	AllowCancelGroupEmergency   Permission = "cancel_group_emergency"
	AllowCancelImminentPeril    Permission = "cancel_imminent_peril"
	AllowAlert                  Permission = "alert"
	AllowCancelAlert            Permission = "cancel_alert"
	AllowPrivateCall            Permission = "private_call"
	AllowAutomaticCommencement  Permission = "automatic_commencement"
	AllowManualCommencement     Permission = "manual_commencement"
	AllowForcedCommencement     Permission = "forced_commencement"
	AllowEmergencyPrivateCall   Permission = "emergency_private_call"
	AllowCancelPrivateEmergency Permission = "cancel_private_emergency"
	AllowFailRestrict           Permission = "fail_restrict"
	AllowLocationWhenTalking    Permission = "location_when_talking"
)

// Permissions holds what a profile says. Whatever it leaves out is permitted.
type Permissions map[Permission]bool

// Allows reports whether the action is permitted.
func (p Permissions) Allows(action Permission) bool {
	allowed, said := p[action]
	return allowed || !said
}

// Require returns an error that names the setting, if the action is forbidden.
func (p Permissions) Require(action Permission) error {
	if p.Allows(action) {
		return nil
	}
	return fmt.Errorf("%w: permissions.%s is false for this user", ErrNotPermitted, action)
}
