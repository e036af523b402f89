package ptt

import "fmt"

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
	AllowOffNetwork               Permission = "off_network"
	AllowManualSwitch             Permission = "manual_switch"
	AllowEmergencyGroupCall       Permission = "emergency_group_call"
	AllowImminentPerilCall        Permission = "imminent_peril_call"
	AllowEmergencyChange          Permission = "emergency_change"
	AllowImminentPerilChange      Permission = "imminent_peril_change"
	AllowCancelGroupEmergency     Permission = "cancel_group_emergency"
	AllowCancelImminentPeril      Permission = "cancel_imminent_peril"
	AllowAlert                    Permission = "alert"
	AllowCancelAlert              Permission = "cancel_alert"
	AllowPrivateCall              Permission = "private_call"
	AllowAutomaticCommencement    Permission = "automatic_commencement"
	AllowManualCommencement       Permission = "manual_commencement"
	AllowForcedCommencement       Permission = "forced_commencement"
	AllowEmergencyPrivateCall     Permission = "emergency_private_call"
	AllowCancelPrivateEmergency   Permission = "cancel_private_emergency"
	AllowPrivateCallParticipation Permission = "private_call_participation"
	AllowActivateAlias            Permission = "activate_alias"
	AllowTakeOverAlias            Permission = "take_over_alias"
	AllowFailRestrict             Permission = "fail_restrict"
	AllowLocationWhenTalking      Permission = "location_when_talking"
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
