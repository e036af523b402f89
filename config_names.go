package mcptt

import "github.com/mcptt-go/mcptt/ptt"

type (
	// Timer is a timer by its name in the standard, such as "TFG1".
	Timer = ptt.Timer
	// Timers maps a Timer to its time.Duration, where that is not the default.
	// Its method Value gives the one in force.
	Timers = ptt.Timers
	// Counter is a counter by its name in the standard, such as "CFP1".
	Counter = ptt.Counter
	// Counters maps a Counter to its limit, an int, where that is not the default.
	// Its method Limit gives the one in force.
	Counters = ptt.Counters
	// Permission names an action that a user profile can forbid.
	Permission = ptt.Permission
	// Permissions maps a Permission to true or false. Whatever it leaves out is
	// permitted. Its method Allows tells, and Require gives the error.
	Permissions = ptt.Permissions
	// Protection says whether private calls are protected end to end.
	Protection = ptt.Protection
	// Secret is text that prints, logs and marshals as a mask. Convert it to a
	// string to read it.
	Secret = ptt.Secret
	// SettingError says which setting (Key) is wrong, and why (Err). A pointer to
	// one is an ErrInvalid.
	SettingError = ptt.SettingError
)

// The timers that can be set: TS 24.379 annex B and TS 24.380 clause 11.
const (
	TFG1  = ptt.TFG1
	TFG3  = ptt.TFG3
	TFG4  = ptt.TFG4
	TFG5  = ptt.TFG5
	TFG11 = ptt.TFG11
	TFG12 = ptt.TFG12
	TFG13 = ptt.TFG13
	TFG14 = ptt.TFG14
	TFP1  = ptt.TFP1
	TFP2  = ptt.TFP2
	TFP3  = ptt.TFP3
	TFP4  = ptt.TFP4
	TFP5  = ptt.TFP5
	TFP6  = ptt.TFP6
	TFP7  = ptt.TFP7
	TFP8  = ptt.TFP8
	TFP9  = ptt.TFP9
	TFB1  = ptt.TFB1
	TFB2  = ptt.TFB2
	TFB3  = ptt.TFB3
	TFE1  = ptt.TFE1
	TFE2  = ptt.TFE2
	T100  = ptt.T100
	T101  = ptt.T101
	T103  = ptt.T103
	T104  = ptt.T104
	T132  = ptt.T132
	T134  = ptt.T134
	T201  = ptt.T201
	T203  = ptt.T203
	T204  = ptt.T204
	T205  = ptt.T205
	T206  = ptt.T206
	T207  = ptt.T207
	T230  = ptt.T230
	T233  = ptt.T233
)

// The counters: TS 24.379 annex C and TS 24.380 clause 11.
const (
	CFG11 = ptt.CFG11
	CFG12 = ptt.CFG12
	CFP1  = ptt.CFP1
	CFP3  = ptt.CFP3
	CFP4  = ptt.CFP4
	CFP6  = ptt.CFP6
	C100  = ptt.C100
	C101  = ptt.C101
	C104  = ptt.C104
	C201  = ptt.C201
	C204  = ptt.C204
	C205  = ptt.C205
)

// The permissions, after the leaves of TS 24.483.
const (
	AllowOffNetwork               = ptt.AllowOffNetwork
	AllowManualSwitch             = ptt.AllowManualSwitch
	AllowEmergencyGroupCall       = ptt.AllowEmergencyGroupCall
	AllowImminentPerilCall        = ptt.AllowImminentPerilCall
	AllowEmergencyChange          = ptt.AllowEmergencyChange
	AllowImminentPerilChange      = ptt.AllowImminentPerilChange
	AllowCancelGroupEmergency     = ptt.AllowCancelGroupEmergency
	AllowCancelImminentPeril      = ptt.AllowCancelImminentPeril
	AllowAlert                    = ptt.AllowAlert
	AllowCancelAlert              = ptt.AllowCancelAlert
	AllowPrivateCall              = ptt.AllowPrivateCall
	AllowAutomaticCommencement    = ptt.AllowAutomaticCommencement
	AllowManualCommencement       = ptt.AllowManualCommencement
	AllowForcedCommencement       = ptt.AllowForcedCommencement
	AllowEmergencyPrivateCall     = ptt.AllowEmergencyPrivateCall
	AllowCancelPrivateEmergency   = ptt.AllowCancelPrivateEmergency
	AllowPrivateCallParticipation = ptt.AllowPrivateCallParticipation
	AllowActivateAlias            = ptt.AllowActivateAlias
	AllowTakeOverAlias            = ptt.AllowTakeOverAlias
	AllowFailRestrict             = ptt.AllowFailRestrict
	AllowLocationWhenTalking      = ptt.AllowLocationWhenTalking
)

// The protection policies. Off refuses a protected call, and Required a clear one.
const (
	ProtectionRequired  = ptt.ProtectionRequired
	ProtectionPreferred = ptt.ProtectionPreferred
	ProtectionOff       = ptt.ProtectionOff
)
