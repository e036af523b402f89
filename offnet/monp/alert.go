package monp

// GroupEmergencyAlert says that a user is in an emergency (15.1.16).
type GroupEmergencyAlert struct {
	Group      GroupID
	Originator UserID
	// Organization may be empty when read, but not when written.
	Organization string
	// Location is optional, and the standard gives it no octet coding.
	Location []byte
}

func (m *GroupEmergencyAlert) layout(c *coder) {
	c.group(&m.Group)
	c.originator(&m.Originator)
	if c.reading {
		possiblyEmptyText(c, "organization name", &m.Organization)
	} else {
		text(c, "organization name", &m.Organization)
	}
	c.location(&m.Location)
}

// AlertReference is the content of the messages that refer to an alert.
type AlertReference struct {
	Group GroupID
	// Originator raised the alert.
	Originator UserID
	Sender     UserID
}

func (m *AlertReference) layout(c *coder) {
	c.group(&m.Group)
	c.originator(&m.Originator)
	c.sender(&m.Sender)
}

// GroupEmergencyAlertAck confirms a GroupEmergencyAlert (15.1.17).
type GroupEmergencyAlertAck struct{ AlertReference }

// GroupEmergencyAlertCancel ends an alert (15.1.18).
type GroupEmergencyAlertCancel struct{ AlertReference }

// GroupEmergencyAlertCancelAck confirms a GroupEmergencyAlertCancel (15.1.19).
type GroupEmergencyAlertCancelAck struct{ AlertReference }
