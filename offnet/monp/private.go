package monp

// Parties names a private call in each of its messages. Caller and Callee keep
// their roles in a reply: they are not the sender and the receiver.
type Parties struct {
	CallID         CallID
	Caller, Callee UserID
}

// Call returns p, so that every private call message has this method.
func (p *Parties) Call() Parties { return *p }

func (p *Parties) layout(c *coder) {
	c.callID(&p.CallID)
	p.users(c)
}

func (p *Parties) users(c *coder) {
	text(c, "caller's user ID", &p.Caller)
	text(c, "callee's user ID", &p.Callee)
}

// PrivateCallSetupRequest starts a private call, or makes a running one an
// emergency (15.1.5).
type PrivateCallSetupRequest struct {
	Parties
	Commencement Commencement
	CallType     CallType
	SDP          string
	// Location is optional, and the standard gives it no octet coding.
	Location []byte
}

func (m *PrivateCallSetupRequest) layout(c *coder) {
	c.callID(&m.CallID)
	choice(c, "commencement mode", &m.Commencement, Automatic, Manual)
	choice(c, "call type", &m.CallType, PrivateCall, EmergencyPrivateCall)
	m.users(c)
	c.sdp(&m.SDP)
	c.location(&m.Location)
}

// PrivateCallRinging says that the callee is being alerted (15.1.6).
type PrivateCallRinging struct{ Parties }

// PrivateCallAccept answers a set-up request (15.1.7).
type PrivateCallAccept struct {
	Parties
	SDP string
}

func (m *PrivateCallAccept) layout(c *coder) {
	m.Parties.layout(c)
	c.sdp(&m.SDP)
}

// PrivateCallReject refuses a set-up request (15.1.8).
type PrivateCallReject struct {
	Parties
	Reason Reason
}

func (m *PrivateCallReject) layout(c *coder) {
	c.callID(&m.CallID)
	number(c, "reason", &m.Reason, 1)
	if c.reading {
		m.Reason = min(m.Reason, ReasonFailed)
	}
	m.users(c)
}

// PrivateCallRelease ends or cancels a private call (15.1.9).
type PrivateCallRelease struct{ Parties }

// PrivateCallReleaseAck confirms a PrivateCallRelease (15.1.10).
type PrivateCallReleaseAck struct{ Parties }

// PrivateCallAcceptAck confirms a PrivateCallAccept (15.1.11).
type PrivateCallAcceptAck struct{ Parties }

// PrivateEmergencyCallCancel makes an emergency private call a normal one (15.1.12).
type PrivateEmergencyCallCancel struct{ Parties }

// PrivateEmergencyCallCancelAck confirms a PrivateEmergencyCallCancel (15.1.13).
type PrivateEmergencyCallCancelAck struct{ Parties }
