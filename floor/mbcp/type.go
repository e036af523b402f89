package mbcp

import "fmt"

// Type says which message a packet is. For an MCPT message its value is the
// subtype without the acknowledgement bit.
type Type uint8

// The floor control messages, named MCPT (clause 8.2).
const (
	FloorRequest              Type = 0
	FloorGranted              Type = 1
	FloorTaken                Type = 2
	FloorDeny                 Type = 3
	FloorRelease              Type = 4
	FloorIdle                 Type = 5
	FloorRevoke               Type = 6
	FloorRevokeRequest        Type = 7
	FloorQueuePositionRequest Type = 8
	FloorQueuePositionInfo    Type = 9
	FloorAck                  Type = 10
	UnicastMediaFlowControl   Type = 11
	QueuedFloorRequests       Type = 14
	FloorReleaseMultiTalker   Type = 15
)

// The pre-established session call control messages, named MCPC (clause 8.3).
const (
	Connect Type = callControl + iota
	Disconnect
	Acknowledge
)

const (
	callControl = 0x20
	nameMCPT    = "MCPT"
	nameMCPC    = "MCPC"
)

var types = [...]struct {
	name      string
	mayAskAck bool
}{
	FloorRequest:              {"Floor Request", false},
	FloorGranted:              {"Floor Granted", true},
	FloorTaken:                {"Floor Taken", true},
	FloorDeny:                 {"Floor Deny", true},
	FloorRelease:              {"Floor Release", true},
	FloorIdle:                 {"Floor Idle", true},
	FloorRevoke:               {"Floor Revoke", false},
	FloorRevokeRequest:        {"Floor Revoke Request", false},
	FloorQueuePositionRequest: {"Floor Queue Position Request", false},
	FloorQueuePositionInfo:    {"Floor Queue Position Info", true},
	FloorAck:                  {"Floor Ack", false},
	UnicastMediaFlowControl:   {"Unicast Media Flow Control", true},
	QueuedFloorRequests:       {"Queued Floor Requests", true},
	FloorReleaseMultiTalker:   {"Floor Release Multi Talker", false},
	Connect:                   {"Connect", true},
	Disconnect:                {"Disconnect", true},
	Acknowledge:               {"Acknowledge", false},
}

// String returns the message's name in the standard.
func (t Type) String() string {
	if !t.exists(false) {
		return fmt.Sprintf("type %d", uint8(t))
	}
	return types[t].name
}

// IsCallControl reports whether the message is named MCPC, and not MCPT.
func (t Type) IsCallControl() bool { return t&callControl != 0 }

func (t Type) exists(ackRequired bool) bool {
	return int(t) < len(types) && types[t].name != "" && (!ackRequired || types[t].mayAskAck)
}

func (t Type) appName() string {
	if t.IsCallControl() {
		return nameMCPC
	}
	return nameMCPT
}
