package monp

import (
	"fmt"
	"time"
)

// CallID is a call identifier (15.2.3). Zero is as valid as any other.
type CallID uint16

// GroupID is an MCPTT group ID (15.2.5).
type GroupID string

// UserID is an MCPTT user ID (15.2.10).
type UserID string

// Milliseconds is a refresh interval (15.2.4).
type Milliseconds uint16

// Duration converts the interval.
func (ms Milliseconds) Duration() time.Duration { return time.Duration(ms) * time.Millisecond }

// Timestamp counts seconds since 1970 UTC in 40 bits (15.2.14, 15.2.15).
type Timestamp int64

// MaxTimestamp is the last second that has a coding.
const MaxTimestamp Timestamp = 1<<40 - 1

// TimestampOf returns the second that t lies in, or the nearest that has a coding.
func TimestampOf(t time.Time) Timestamp { return min(max(Timestamp(t.Unix()), 0), MaxTimestamp) }

// PriorityID identifies one upgrade of a group call. The zero value is absent.
type PriorityID struct {
	Value   uint16
	Present bool
}

// CallType is the type of a call (15.2.11). Its numeric order is not its rank.
type CallType uint8

// The call types.
const (
	BasicGroupCall         CallType = 1
	BroadcastGroupCall     CallType = 2
	EmergencyGroupCall     CallType = 3
	ImminentPerilGroupCall CallType = 4
	PrivateCall            CallType = 5
	EmergencyPrivateCall   CallType = 6
)

// String returns the call type's name in the standard.
func (t CallType) String() string {
	return nameOf(t, "", "BASIC GROUP CALL", "BROADCAST GROUP CALL", "EMERGENCY GROUP CALL",
		"IMMINENT PERIL GROUP CALL", "PRIVATE CALL", "EMERGENCY PRIVATE CALL")
}

// Commencement is the commencement mode of a private call (15.2.7).
type Commencement uint8

// The commencement modes.
const (
	Automatic Commencement = 0
	Manual    Commencement = 1
)

// String returns the mode's name in the standard.
func (m Commencement) String() string {
	return nameOf(m, "AUTOMATIC COMMENCEMENT MODE", "MANUAL COMMENCEMENT MODE")
}

// Reason says why a private call was rejected (15.2.8).
type Reason uint8

// The reasons. Parse reads any other value as ReasonFailed.
const (
	ReasonReject          Reason = 0
	ReasonMediaFailure    Reason = 1
	ReasonBusy            Reason = 2
	ReasonSecurityFailure Reason = 3
	ReasonFailed          Reason = 4
)

// String returns the reason's name in the standard.
func (r Reason) String() string {
	return nameOf(r, "REJECT", "MEDIA FAILURE", "BUSY", "E2E SECURITY CONTEXT FAILURE", "FAILED")
}

func nameOf[T ~uint8](value T, names ...string) string {
	if int(value) >= len(names) || names[value] == "" {
		return fmt.Sprintf("reserved (%d)", uint8(value))
	}
	return names[value]
}
