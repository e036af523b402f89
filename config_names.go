package mcptt

import "github.com/mcptt-go/mcptt/internal/core"

type (
	// Timer is a timer by its name in the standard, such as "TFG1".
	Timer = core.Timer
	// Timers maps a Timer to its time.Duration, where that is not the default.
	// Its method Value gives the one in force.
	Timers = core.Timers
	// Counter is a counter by its name in the standard, such as "CFP1".
	Counter = core.Counter
	// Counters maps a Counter to its limit, an int, where that is not the default.
	// Its method Limit gives the one in force.
	Counters = core.Counters
	// Permission names an action that a user profile can forbid.
	Permission = core.Permission
	// Permissions maps a Permission to true or false. Whatever it leaves out is
	// permitted. Its method Allows tells, and Require gives the error.
	Permissions = core.Permissions
	// Protection says whether private calls are protected end to end.
	Protection = core.Protection
	// Secret is text that prints, logs and marshals as a mask. Convert it to a
	// string to read it.
	Secret = core.Secret
	// SettingError says which setting (Key) is wrong, and why (Err). A pointer to
	// one is an ErrInvalid.
	SettingError = core.SettingError
)

// The timers that can be set: TS 24.379 annex B and TS 24.380 clause 11.
const (
	TFG1  = core.TFG1
	TFG3  = core.TFG3
	TFG4  = core.TFG4
	TFG5  = core.TFG5
	TFG11 = core.TFG11
	TFG12 = core.TFG12
	TFG13 = core.TFG13
	TFG14 = core.TFG14
	TFP1  = core.TFP1
	TFP2  = core.TFP2
	TFP3  = core.TFP3
	TFP4  = core.TFP4
	TFP5  = core.TFP5
	TFP6  = core.TFP6
	TFP7  = core.TFP7
	TFP8  = core.TFP8
	TFP9  = core.TFP9
	TFB1  = core.TFB1
	TFB2  = core.TFB2
	TFB3  = core.TFB3
	TFE1  = core.TFE1
	TFE2  = core.TFE2
	T100  = core.T100
	T101  = core.T101
	T103  = core.T103
	T104  = core.T104
	T132  = core.T132
	T134  = core.T134
	T201  = core.T201
	T203  = core.T203
	T204  = core.T204
	T205  = core.T205
	T206  = core.T206
	T207  = core.T207
	T230  = core.T230
	T233  = core.T233
)

// The counters: TS 24.379 annex C and TS 24.380 clause 11.
const (
	CFG11 = core.CFG11
	CFG12 = core.CFG12
	CFP1  = core.CFP1
	CFP3  = core.CFP3
	CFP4  = core.CFP4
	CFP6  = core.CFP6
	C100  = core.C100
	C101  = core.C101
	C104  = core.C104
	C201  = core.C201
	C204  = core.C204
	C205  = core.C205
)

// The permissions, after the leaves of TS 24.483.
const (
	AllowOffNetwork             = core.AllowOffNetwork
	AllowManualSwitch           = core.AllowManualSwitch
	AllowEmergencyGroupCall     = core.AllowEmergencyGroupCall
	AllowImminentPerilCall      = core.AllowImminentPerilCall
	AllowEmergencyChange        = core.AllowEmergencyChange
	AllowImminentPerilChange    = core.AllowImminentPerilChange
	AllowCancelGroupEmergency   = core.AllowCancelGroupEmergency
	AllowCancelImminentPeril    = core.AllowCancelImminentPeril
	AllowAlert                  = core.AllowAlert
	AllowCancelAlert            = core.AllowCancelAlert
	AllowPrivateCall            = core.AllowPrivateCall
	AllowAutomaticCommencement  = core.AllowAutomaticCommencement
	AllowManualCommencement     = core.AllowManualCommencement
	AllowForcedCommencement     = core.AllowForcedCommencement
	AllowEmergencyPrivateCall   = core.AllowEmergencyPrivateCall
	AllowCancelPrivateEmergency = core.AllowCancelPrivateEmergency
	AllowFailRestrict           = core.AllowFailRestrict
	AllowLocationWhenTalking    = core.AllowLocationWhenTalking
)

// The protection policies. Off refuses a protected call, and Required a clear one.
const (
	ProtectionRequired  = core.ProtectionRequired
	ProtectionPreferred = core.ProtectionPreferred
	ProtectionOff       = core.ProtectionOff
)
