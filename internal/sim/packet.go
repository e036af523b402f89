package sim

import (
	"fmt"
	"strings"

	"github.com/mcptt-go/mcptt/floor/mbcp"
	"github.com/mcptt-go/mcptt/internal/core"
	"github.com/mcptt-go/mcptt/offnet/monp"
)

const voice = "voice"

// packet is a datagram in flight. A voice packet has a speaker and no payload:
// the machines hear only its SSRC.
type packet struct {
	core.Packet
	speaker *node
	ssrc    uint32
}

// name is the message's name in the standard.
func (p packet) name() string {
	name, _, _ := strings.Cut(p.describe(), " (")
	return name
}

// describe reads the packet back from its octets.
func (p packet) describe() string {
	if p.speaker != nil {
		return voice
	}
	var name fmt.Stringer
	var details []string
	if p.To.Port() == monp.Port {
		m, err := monp.Parse(p.Payload)
		if err != nil {
			return err.Error()
		}
		name, details = m.Type(), callDetails(m)
	} else {
		m, _, err := mbcp.Parse(p.Payload)
		if err != nil {
			return err.Error()
		}
		name, details = m.Type, floorDetails(m)
	}
	if len(details) == 0 {
		return name.String()
	}
	return fmt.Sprintf("%s (%s)", name, strings.Join(details, ", "))
}

func callDetails(m monp.Message) []string {
	var details []string
	add := func(present bool, format string, args ...any) {
		if present {
			details = append(details, fmt.Sprintf(format, args...))
		}
	}
	priority := func(t monp.CallType, id monp.PriorityID) {
		add(t == monp.EmergencyGroupCall || t == monp.EmergencyPrivateCall, "emergency")
		add(t == monp.ImminentPerilGroupCall, "imminent peril")
		add(id.Present, "priority %d", id.Value)
	}
	switch m := m.(type) {
	case *monp.GroupCallAnnouncement:
		add(true, "call %d", m.CallID)
		priority(m.CallType, m.PriorityID)
		add(m.Confirm, "confirm")
		add(m.ProbeResponse, "probe response")
	case *monp.GroupCallEmergencyEnd:
		priority(0, m.PriorityID)
	case *monp.GroupCallImminentPerilEnd:
		priority(0, m.PriorityID)
	case *monp.GroupCallPriorityEnded:
		add(m.CallType == monp.BasicGroupCall, "basic")
		priority(m.CallType, m.PriorityID)
	case *monp.PrivateCallSetupRequest:
		add(m.Commencement == monp.Manual, "manual")
		priority(m.CallType, monp.PriorityID{})
	case *monp.PrivateCallReject:
		add(true, "%v", m.Reason)
	}
	return details
}

func floorDetails(m mbcp.Message) []string {
	var details []string
	for _, field := range m.Fields {
		switch f := field.(type) {
		case mbcp.UserID:
			if m.Type == mbcp.FloorGranted || m.Type == mbcp.FloorDeny {
				details = append(details, "to "+nameOf(f))
			}
		case mbcp.QueuedUserID:
			details = append(details, nameOf(f)+" waits")
		case mbcp.FloorPriority:
			if m.Type == mbcp.FloorRequest && f > 0 {
				details = append(details, fmt.Sprint("priority ", f))
			}
		}
	}
	return details
}
