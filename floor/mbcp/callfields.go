package mbcp

import (
	"bytes"
	"unicode/utf8"
)

// parseCallField reads a field of an MCPC message (clause 8.3.3).
func parseCallField(id byte, v []byte) (Field, bool) {
	switch id {
	case 0:
		return parseMediaStreams(v)
	case 1:
		return parseSessionIdentity(v)
	case 2:
		return parseText[WarningText](v)
	case 3:
		return parseText[GroupIdentity](v)
	case 4:
		return parseNumber[AnswerState](v)
	case 5:
		return parseText[InvitingUser](v)
	case 6:
		return parseNumber[ReasonCode](v)
	case 7:
		return parseNumber[ReasonCause](v)
	case 8:
		return parseText[InvitedUser](v)
	case 192:
		return parsePCKMessage(v)
	default:
		return Unknown{id, bytes.Clone(v)}, true
	}
}

// MediaStreams names the session's m-lines that the call uses, counted from 1.
type MediaStreams struct {
	Audio uint8
	// Control is 0 for a call without floor control.
	Control uint8
}

func (MediaStreams) key() fieldKey { return mcpc + 0 }
func (f MediaStreams) appendValue(b []byte) []byte {
	return append(b, f.Audio, f.Control)
}

func parseMediaStreams(v []byte) (Field, bool) {
	if len(v) != 2 {
		return nil, false
	}
	return MediaStreams{v[0], v[1]}, true
}

// SessionIdentity names a call.
type SessionIdentity struct {
	Type SessionType
	URI  string
}

// SessionType is the kind of a call.
type SessionType uint8

// The session types.
const (
	SessionNone        SessionType = 0
	SessionPrivate     SessionType = 1
	SessionPrearranged SessionType = 3
	SessionChat        SessionType = 4
)

func (SessionIdentity) key() fieldKey { return mcpc + 1 }
func (f SessionIdentity) appendValue(b []byte) []byte {
	return append(append(b, byte(f.Type)), f.URI...)
}

func parseSessionIdentity(v []byte) (Field, bool) {
	if len(v) == 0 {
		return nil, false
	}
	return SessionIdentity{SessionType(v[0]), string(v[1:])}, utf8.Valid(v[1:])
}

// WarningText is the text of a SIP Warning header field.
type WarningText string

func (WarningText) key() fieldKey                 { return mcpc + 2 }
func (f WarningText) appendValue(b []byte) []byte { return append(b, f...) }

// GroupIdentity is the MCPTT group ID of a call.
type GroupIdentity string

func (GroupIdentity) key() fieldKey                 { return mcpc + 3 }
func (f GroupIdentity) appendValue(b []byte) []byte { return append(b, f...) }

// AnswerState says whether the called side has answered yet.
type AnswerState uint16

// The answer states.
const (
	Unconfirmed AnswerState = iota
	Confirmed
)

func (AnswerState) key() fieldKey                 { return mcpc + 4 }
func (f AnswerState) appendValue(b []byte) []byte { return appendNumber(b, f) }

// InvitingUser is the MCPTT ID of the caller, or an anonymous URI.
type InvitingUser string

func (InvitingUser) key() fieldKey                 { return mcpc + 5 }
func (f InvitingUser) appendValue(b []byte) []byte { return append(b, f...) }

// ReasonCode is a client's answer to a Connect.
type ReasonCode uint16

// The reason codes.
const (
	Accepted ReasonCode = iota
	Busy
	NotAccepted
	AuthenticationFailed
	IntegrityCheckFailed
	DecryptionFailed
)

var reasonCodes = map[ReasonCode]string{
	Accepted:             "accepted",
	Busy:                 "busy",
	NotAccepted:          "not accepted",
	AuthenticationFailed: "I_MESSAGE authentication failed",
	IntegrityCheckFailed: "integrity check failed",
	DecryptionFailed:     "XML decryption failed",
}

func (f ReasonCode) String() string { return describe(reasonCodes, f) }

func (ReasonCode) key() fieldKey                 { return mcpc + 6 }
func (f ReasonCode) appendValue(b []byte) []byte { return appendNumber(b, f) }

// ReasonCause says why a server sends a Disconnect.
type ReasonCause uint16

// The reason causes.
const (
	CauseBusy ReasonCause = iota
	CauseAuthenticationFailed
	CauseIntegrityCheckFailed
	CauseDecryptionFailed
	CauseInactivity
	CauseTooFewParticipants
	CauseTooFewAffiliated
	CauseGroupCallTimer
	CausePrivateCallTimer
	CauseBearerFailed
	CauseBearerFailedCallContinues
)

var reasonCauses = map[ReasonCause]string{
	CauseBusy:                      reasonCodes[Busy],
	CauseAuthenticationFailed:      reasonCodes[AuthenticationFailed],
	CauseIntegrityCheckFailed:      reasonCodes[IntegrityCheckFailed],
	CauseDecryptionFailed:          reasonCodes[DecryptionFailed],
	CauseInactivity:                "inactivity",
	CauseTooFewParticipants:        "one or no participants remain",
	CauseTooFewAffiliated:          "too few affiliated members",
	CauseGroupCallTimer:            "the group call timer expired",
	CausePrivateCallTimer:          "the private call reached its maximum duration",
	CauseBearerFailed:              "the media bearer failed",
	CauseBearerFailedCallContinues: "the media bearer failed, and the call goes on without this user",
}

func (f ReasonCause) String() string { return describe(reasonCauses, f) }

func (ReasonCause) key() fieldKey                 { return mcpc + 7 }
func (f ReasonCause) appendValue(b []byte) []byte { return appendNumber(b, f) }

// InvitedUser is the MCPTT ID of the user who answered.
type InvitedUser string

func (InvitedUser) key() fieldKey                 { return mcpc + 8 }
func (f InvitedUser) appendValue(b []byte) []byte { return append(b, f...) }

// PCKMessage is the MIKEY-SAKKE I_MESSAGE that carries the key of a private call.
type PCKMessage []byte

func (PCKMessage) key() fieldKey { return mcpc + 192 }
func (f PCKMessage) appendValue(b []byte) []byte {
	return append(b, f...)
}

func parsePCKMessage(v []byte) (Field, bool) {
	return PCKMessage(bytes.Clone(v)), true
}
