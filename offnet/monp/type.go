package monp

import "fmt"

// Type is the first octet of a message (15.2.2).
type Type uint8

// The message types. The last belongs to the priority identifier extension.
const (
	TypeGroupCallProbe                Type = 0x01
	TypeGroupCallAnnouncement         Type = 0x02
	TypeGroupCallAccept               Type = 0x03
	TypeGroupCallEmergencyEnd         Type = 0x04
	TypeGroupCallImminentPerilEnd     Type = 0x05
	TypeGroupCallBroadcast            Type = 0x06
	TypeGroupCallBroadcastEnd         Type = 0x07
	TypePrivateCallSetupRequest       Type = 0x08
	TypePrivateCallRinging            Type = 0x09
	TypePrivateCallAccept             Type = 0x0A
	TypePrivateCallReject             Type = 0x0B
	TypePrivateCallRelease            Type = 0x0C
	TypePrivateCallReleaseAck         Type = 0x0D
	TypePrivateCallAcceptAck          Type = 0x0E
	TypePrivateEmergencyCallCancel    Type = 0x0F
	TypePrivateEmergencyCallCancelAck Type = 0x10
	TypeGroupEmergencyAlert           Type = 0x11
	TypeGroupEmergencyAlertAck        Type = 0x12
	TypeGroupEmergencyAlertCancel     Type = 0x13
	TypeGroupEmergencyAlertCancelAck  Type = 0x14
	TypeGroupCallPriorityEnded        Type = 0x15
)

var types = [...]struct {
	name  string
	empty func() Message
}{
	TypeGroupCallProbe:                {"GROUP CALL PROBE", func() Message { return new(GroupCallProbe) }},
	TypeGroupCallAnnouncement:         {"GROUP CALL ANNOUNCEMENT", func() Message { return new(GroupCallAnnouncement) }},
	TypeGroupCallAccept:               {"GROUP CALL ACCEPT", func() Message { return new(GroupCallAccept) }},
	TypeGroupCallEmergencyEnd:         {"GROUP CALL EMERGENCY END", func() Message { return new(GroupCallEmergencyEnd) }},
	TypeGroupCallImminentPerilEnd:     {"GROUP CALL IMMINENT PERIL END", func() Message { return new(GroupCallImminentPerilEnd) }},
	TypeGroupCallBroadcast:            {"GROUP CALL BROADCAST", func() Message { return new(GroupCallBroadcast) }},
	TypeGroupCallBroadcastEnd:         {"GROUP CALL BROADCAST END", func() Message { return new(GroupCallBroadcastEnd) }},
	TypePrivateCallSetupRequest:       {"PRIVATE CALL SETUP REQUEST", func() Message { return new(PrivateCallSetupRequest) }},
	TypePrivateCallRinging:            {"PRIVATE CALL RINGING", func() Message { return new(PrivateCallRinging) }},
	TypePrivateCallAccept:             {"PRIVATE CALL ACCEPT", func() Message { return new(PrivateCallAccept) }},
	TypePrivateCallReject:             {"PRIVATE CALL REJECT", func() Message { return new(PrivateCallReject) }},
	TypePrivateCallRelease:            {"PRIVATE CALL RELEASE", func() Message { return new(PrivateCallRelease) }},
	TypePrivateCallReleaseAck:         {"PRIVATE CALL RELEASE ACK", func() Message { return new(PrivateCallReleaseAck) }},
	TypePrivateCallAcceptAck:          {"PRIVATE CALL ACCEPT ACK", func() Message { return new(PrivateCallAcceptAck) }},
	TypePrivateEmergencyCallCancel:    {"PRIVATE EMERGENCY CALL CANCEL", func() Message { return new(PrivateEmergencyCallCancel) }},
	TypePrivateEmergencyCallCancelAck: {"PRIVATE EMERGENCY CALL CANCEL ACK", func() Message { return new(PrivateEmergencyCallCancelAck) }},
	TypeGroupEmergencyAlert:           {"GROUP EMERGENCY ALERT", func() Message { return new(GroupEmergencyAlert) }},
	TypeGroupEmergencyAlertAck:        {"GROUP EMERGENCY ALERT ACK", func() Message { return new(GroupEmergencyAlertAck) }},
	TypeGroupEmergencyAlertCancel:     {"GROUP EMERGENCY ALERT CANCEL", func() Message { return new(GroupEmergencyAlertCancel) }},
	TypeGroupEmergencyAlertCancelAck:  {"GROUP EMERGENCY ALERT CANCEL ACK", func() Message { return new(GroupEmergencyAlertCancelAck) }},
	TypeGroupCallPriorityEnded:        {"GROUP CALL PRIORITY ENDED", func() Message { return new(GroupCallPriorityEnded) }},
}

func (t Type) known() bool { return t != 0 && int(t) < len(types) }

// String returns the message's name in the standard.
func (t Type) String() string {
	if !t.known() {
		return fmt.Sprintf("type 0x%02X", uint8(t))
	}
	return types[t].name
}

// Type implements [Message].
func (*GroupCallProbe) Type() Type { return TypeGroupCallProbe }

// Type implements [Message].
func (*GroupCallAnnouncement) Type() Type { return TypeGroupCallAnnouncement }

// Type implements [Message].
func (*GroupCallAccept) Type() Type { return TypeGroupCallAccept }

// Type implements [Message].
func (*GroupCallEmergencyEnd) Type() Type { return TypeGroupCallEmergencyEnd }

// Type implements [Message].
func (*GroupCallImminentPerilEnd) Type() Type { return TypeGroupCallImminentPerilEnd }

// Type implements [Message].
func (*GroupCallBroadcast) Type() Type { return TypeGroupCallBroadcast }

// Type implements [Message].
func (*GroupCallBroadcastEnd) Type() Type { return TypeGroupCallBroadcastEnd }

// Type implements [Message].
func (*PrivateCallSetupRequest) Type() Type { return TypePrivateCallSetupRequest }

// Type implements [Message].
func (*PrivateCallRinging) Type() Type { return TypePrivateCallRinging }

// Type implements [Message].
func (*PrivateCallAccept) Type() Type { return TypePrivateCallAccept }

// Type implements [Message].
func (*PrivateCallReject) Type() Type { return TypePrivateCallReject }

// Type implements [Message].
func (*PrivateCallRelease) Type() Type { return TypePrivateCallRelease }

// Type implements [Message].
func (*PrivateCallReleaseAck) Type() Type { return TypePrivateCallReleaseAck }

// Type implements [Message].
func (*PrivateCallAcceptAck) Type() Type { return TypePrivateCallAcceptAck }

// Type implements [Message].
func (*PrivateEmergencyCallCancel) Type() Type { return TypePrivateEmergencyCallCancel }

// Type implements [Message].
func (*PrivateEmergencyCallCancelAck) Type() Type { return TypePrivateEmergencyCallCancelAck }

// Type implements [Message].
func (*GroupEmergencyAlert) Type() Type { return TypeGroupEmergencyAlert }

// Type implements [Message].
func (*GroupEmergencyAlertAck) Type() Type { return TypeGroupEmergencyAlertAck }

// Type implements [Message].
func (*GroupEmergencyAlertCancel) Type() Type { return TypeGroupEmergencyAlertCancel }

// Type implements [Message].
func (*GroupEmergencyAlertCancelAck) Type() Type { return TypeGroupEmergencyAlertCancelAck }

// Type implements [Message].
func (*GroupCallPriorityEnded) Type() Type { return TypeGroupCallPriorityEnded }
