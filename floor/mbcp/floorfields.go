package mbcp

import (
	"bytes"
	"encoding/binary"
	"strings"
	"unicode/utf8"
)

// parseFloorField reads a field of an MCPT message (clause 8.2.3).
func parseFloorField(id byte, v []byte) (Field, bool) {
	switch id {
	case 0:
		return parseOctet[FloorPriority](v)
	case 1:
		return parseNumber[Duration](v)
	case 2:
		return parseRejectCause(v)
	case 3:
		return parseQueueInfo(v)
	case 4:
		return parseText[GrantedParty](v)
	case 5:
		return parsePermissionToRequest(v)
	case 6:
		return parseText[UserID](v)
	case 7:
		return parseNumber[QueueSize](v)
	case 8:
		return parseNumber[SequenceNumber](v)
	case 9:
		return parseText[QueuedUserID](v)
	case 10:
		return parseNumber[Source](v)
	case 11:
		return parseTrackInfo(v)
	case 12:
		return parseOctet[MessageType](v)
	case 13:
		return parseNumber[FloorIndicator](v)
	case 14:
		return parseSSRC(v)
	case 15:
		return parseURIs[GrantedUsers](v)
	case 16:
		return parseSSRCList(v)
	case 17:
		return parseText[FunctionalAlias](v)
	case 18:
		return parseURIs[FunctionalAliases](v)
	case 19:
		return parseLocation(v)
	case 20:
		return parseLocations(v)
	case 21:
		return parseNumber[QueuePurpose](v)
	case 22:
		return parseURIs[QueuedUsers](v)
	case 23:
		return parseNumber[QueueResult](v)
	case 24:
		return parseNumber[MediaFlow](v)
	case 25:
		return parseText[RevokeUserID](v)
	default:
		return Unknown{id, bytes.Clone(v)}, true
	}
}

// FloorPriority is the priority of a request; larger wins.
type FloorPriority uint8

func (FloorPriority) key() fieldKey                 { return mcpt + 0 }
func (f FloorPriority) appendValue(b []byte) []byte { return append(b, byte(f), 0) }

// Duration is how many seconds the grantee may talk.
type Duration uint16

func (Duration) key() fieldKey                 { return mcpt + 1 }
func (f Duration) appendValue(b []byte) []byte { return appendNumber(b, f) }

// RejectCause says why the floor is denied or revoked.
type RejectCause struct {
	// Code is one of the Deny or the Revoke constants, by the message.
	Code   uint16
	Phrase string
}

// The causes in a Floor Deny.
const (
	DenyAnotherHasPermission = 1
	DenyServerError          = 2
	DenyOnlyOneParticipant   = 3
	DenyRetryAfter           = 4
	DenyReceiveOnly          = 5
	DenyNoResources          = 6
	DenyQueueFull            = 7
	DenyOther                = 255
)

// The causes in a Floor Revoke.
const (
	RevokeOnlyOneClient   = 1
	RevokeBurstTooLong    = 2
	RevokeNoPermission    = 3
	RevokePreempted       = 4
	RevokeNoResources     = 6
	RevokeByAnotherClient = 7
	RevokeOther           = 255
)

var (
	denyCauses = map[uint16]string{
		DenyAnotherHasPermission: "another user has the floor",
		DenyServerError:          "internal server error",
		DenyOnlyOneParticipant:   "nobody else is in the call",
		DenyRetryAfter:           "too soon after the last request",
		DenyReceiveOnly:          "this user may only listen",
		DenyNoResources:          "no resources",
		DenyQueueFull:            "the queue is full",
		DenyOther:                "other reason",
	}
	revokeCauses = map[uint16]string{
		RevokeOnlyOneClient:   "nobody else is in the call",
		RevokeBurstTooLong:    "the talk burst is too long",
		RevokeNoPermission:    "no permission to talk",
		RevokePreempted:       "pre-empted",
		RevokeNoResources:     "no resources",
		RevokeByAnotherClient: "revoked by another user",
		RevokeOther:           "other reason",
	}
)

// Meaning puts the code into words, which differ between FloorDeny and FloorRevoke.
func (f RejectCause) Meaning(in Type) string {
	if in == FloorRevoke {
		return describe(revokeCauses, f.Code)
	}
	return describe(denyCauses, f.Code)
}

func (RejectCause) key() fieldKey { return mcpt + 2 }
func (f RejectCause) appendValue(b []byte) []byte {
	return append(appendNumber(b, f.Code), f.Phrase...)
}

func parseRejectCause(v []byte) (Field, bool) {
	if len(v) < 2 {
		return nil, false
	}
	// A phrase in another encoding must not cost the message its cause.
	phrase := strings.ToValidUTF8(string(v[2:]), "?")
	return RejectCause{binary.BigEndian.Uint16(v), phrase}, true
}

// QueueInfo is the place of a request in the queue.
type QueueInfo struct {
	// Position counts from 1, or is NotQueued or PositionWithheld.
	Position uint8
	Priority uint8
}

// The queue positions that are not a place.
const (
	NotQueued        = 254
	PositionWithheld = 255
)

func (QueueInfo) key() fieldKey { return mcpt + 3 }
func (f QueueInfo) appendValue(b []byte) []byte {
	return append(b, f.Position, f.Priority)
}

func parseQueueInfo(v []byte) (Field, bool) {
	if len(v) != 2 {
		return nil, false
	}
	return QueueInfo{v[0], v[1]}, true
}

// GrantedParty is the MCPTT ID of the talker.
type GrantedParty string

func (GrantedParty) key() fieldKey                 { return mcpt + 4 }
func (f GrantedParty) appendValue(b []byte) []byte { return append(b, f...) }

// PermissionToRequest says whether the receiver may ask for the floor.
type PermissionToRequest bool

func (PermissionToRequest) key() fieldKey { return mcpt + 5 }
func (f PermissionToRequest) appendValue(b []byte) []byte {
	return append(b, 0, bit(bool(f)))
}

func parsePermissionToRequest(v []byte) (Field, bool) {
	if len(v) != 2 {
		return nil, false
	}
	return PermissionToRequest(v[0]|v[1] != 0), true
}

// UserID is an MCPTT ID: the grantee in a Floor Granted, the refused user in a
// Floor Deny, and otherwise the sender.
type UserID string

func (UserID) key() fieldKey                 { return mcpt + 6 }
func (f UserID) appendValue(b []byte) []byte { return append(b, f...) }

// QueueSize is the number of queued requests.
type QueueSize uint16

func (QueueSize) key() fieldKey                 { return mcpt + 7 }
func (f QueueSize) appendValue(b []byte) []byte { return appendNumber(b, f) }

// SequenceNumber counts a server's Floor Taken and Floor Idle messages.
type SequenceNumber uint16

func (SequenceNumber) key() fieldKey                 { return mcpt + 8 }
func (f SequenceNumber) appendValue(b []byte) []byte { return appendNumber(b, f) }

// QueuedUserID is the MCPTT ID of a queued user.
type QueuedUserID string

func (QueuedUserID) key() fieldKey                 { return mcpt + 9 }
func (f QueuedUserID) appendValue(b []byte) []byte { return append(b, f...) }

// Source says who sent a Floor Ack.
type Source uint16

// The sources.
const (
	SourceParticipant Source = iota
	SourceParticipatingFunction
	SourceControllingFunction
	SourceNonControllingFunction
)

func (Source) key() fieldKey                 { return mcpt + 10 }
func (f Source) appendValue(b []byte) []byte { return appendNumber(b, f) }

// TrackInfo is the path of a message through non-controlling functions.
type TrackInfo struct {
	Queueing        bool
	ParticipantType string
	References      []uint32
}

func (TrackInfo) key() fieldKey { return mcpt + 11 }
func (f TrackInfo) appendValue(b []byte) []byte {
	b = append(b, bit(f.Queueing), byte(len(f.ParticipantType)))
	b = appendPadding(append(b, f.ParticipantType...), len(f.ParticipantType))
	return appendWords(b, f.References)
}

func parseTrackInfo(v []byte) (Field, bool) {
	if len(v)%4 != 2 || 2+int(v[1]) > len(v) {
		return nil, false
	}
	text := v[2 : 2+int(v[1])]
	return TrackInfo{v[0] != 0, string(text), parseWords(v[2+padded(len(text)):])}, utf8.Valid(text)
}

// MessageType is the [Type] that a Floor Ack acknowledges.
type MessageType uint8

func (MessageType) key() fieldKey                 { return mcpt + 12 }
func (f MessageType) appendValue(b []byte) []byte { return append(b, byte(f), 0) }

// FloorIndicator is a set of flags that describe the call.
type FloorIndicator uint16

// The flags, A to I.
const (
	NormalCall FloorIndicator = 0x8000 >> iota
	BroadcastCall
	SystemCall
	EmergencyCall
	ImminentPerilCall
	QueueingSupported
	DualFloor
	TemporaryGroupCall
	MultiTalker
)

func (FloorIndicator) key() fieldKey                 { return mcpt + 13 }
func (f FloorIndicator) appendValue(b []byte) []byte { return appendNumber(b, f) }

// SSRC is the RTP source of the granted or queued user.
type SSRC uint32

func (SSRC) key() fieldKey { return mcpt + 14 }
func (f SSRC) appendValue(b []byte) []byte {
	return append(binary.BigEndian.AppendUint32(b, uint32(f)), 0, 0)
}

func parseSSRC(v []byte) (Field, bool) {
	if len(v) != 6 {
		return nil, false
	}
	return SSRC(binary.BigEndian.Uint32(v)), true
}

// GrantedUsers lists the MCPTT IDs of the talkers in a multi-talker call.
type GrantedUsers []string

func (GrantedUsers) key() fieldKey                 { return mcpt + 15 }
func (f GrantedUsers) appendValue(b []byte) []byte { return appendURIs(b, f) }

// SSRCList lists the RTP sources of the GrantedUsers.
type SSRCList struct {
	SSRCs []uint32
	// OneSpare puts one spare octet after the count, and not two.
	// Implementations differ, so both forms are read.
	OneSpare bool
}

func (SSRCList) key() fieldKey { return mcpt + 16 }
func (f SSRCList) appendValue(b []byte) []byte {
	b = append(b, byte(len(f.SSRCs)), 0)
	if !f.OneSpare {
		b = append(b, 0)
	}
	return appendWords(b, f.SSRCs)
}

func parseSSRCList(v []byte) (Field, bool) {
	if len(v) == 0 {
		return nil, false
	}
	start := len(v) - 4*int(v[0])
	if start != 2 && start != 3 {
		return nil, false
	}
	return SSRCList{parseWords(v[start:]), start == 2}, true
}

// FunctionalAlias is the role in which a user talks, as a URI.
type FunctionalAlias string

func (FunctionalAlias) key() fieldKey                 { return mcpt + 17 }
func (f FunctionalAlias) appendValue(b []byte) []byte { return append(b, f...) }

// FunctionalAliases lists the roles of the GrantedUsers.
type FunctionalAliases []string

func (FunctionalAliases) key() fieldKey                 { return mcpt + 18 }
func (f FunctionalAliases) appendValue(b []byte) []byte { return appendURIs(b, f) }

// QueuePurpose says what a Queued Floor Requests message is for.
type QueuePurpose uint16

// The purposes.
const (
	CancelRequest QueuePurpose = iota
	CancelResult
	CancelNotification
)

func (QueuePurpose) key() fieldKey                 { return mcpt + 21 }
func (f QueuePurpose) appendValue(b []byte) []byte { return appendNumber(b, f) }

// QueuedUsers lists the MCPTT IDs whose queued requests are meant.
type QueuedUsers []string

func (QueuedUsers) key() fieldKey                 { return mcpt + 22 }
func (f QueuedUsers) appendValue(b []byte) []byte { return appendURIs(b, f) }

// QueueResult is what came of cancelling queued requests.
type QueueResult uint16

// The results.
const (
	ResultRemoved       QueueResult = 0
	ResultQueueEmpty    QueueResult = 2
	ResultNoneQueued    QueueResult = 3
	ResultSomeNotQueued QueueResult = 5
)

func (QueueResult) key() fieldKey                 { return mcpt + 23 }
func (f QueueResult) appendValue(b []byte) []byte { return appendNumber(b, f) }

// MediaFlow asks the server to stop or resume sending voice.
type MediaFlow uint16

// The two requests.
const (
	StopMedia   MediaFlow = 0
	ResumeMedia MediaFlow = 0x8000
)

func (MediaFlow) key() fieldKey                 { return mcpt + 24 }
func (f MediaFlow) appendValue(b []byte) []byte { return appendNumber(b, f) }

// RevokeUserID is the MCPTT ID of the talker that a Floor Revoke Request is to stop.
type RevokeUserID string

func (RevokeUserID) key() fieldKey                 { return mcpt + 25 }
func (f RevokeUserID) appendValue(b []byte) []byte { return append(b, f...) }
