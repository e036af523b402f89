package monp

// GroupCallBroadcast describes a running broadcast group call (15.1.20). Its
// call type is always BroadcastGroupCall.
type GroupCallBroadcast struct {
	CallID     CallID
	Originator UserID
	Group      GroupID
	SDP        string
}

func (m *GroupCallBroadcast) layout(c *coder) {
	callType := BroadcastGroupCall
	c.callID(&m.CallID)
	choice(c, "call type", &callType, BroadcastGroupCall)
	c.originator(&m.Originator)
	c.group(&m.Group)
	c.sdp(&m.SDP)
}

// GroupCallBroadcastEnd ends a broadcast group call (15.1.21).
type GroupCallBroadcastEnd struct {
	CallID     CallID
	Group      GroupID
	Originator UserID
}

func (m *GroupCallBroadcastEnd) layout(c *coder) {
	c.callID(&m.CallID)
	c.group(&m.Group)
	c.originator(&m.Originator)
}
