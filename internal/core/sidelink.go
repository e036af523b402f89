package core

import (
	"net/netip"

	"github.com/mcptt-go/mcptt/internal/fsm"
)

// ProSePriority is a ProSe per-packet priority, from 1, the highest, to 8.
type ProSePriority uint8

// Packet is one datagram on the sidelink. Payload is valid only during the call
// that passes it.
type Packet struct {
	From, To netip.AddrPort
	// Priority is set on a packet that is sent.
	Priority ProSePriority
	Payload  []byte
}

// GroupState is what an off-network device holds of one group, for the simulator.
type GroupState struct {
	// Call, Type and Alert are the states of its machines.
	Call, Type, Alert fsm.State
	CallID            uint16
	Originator        UserID
	Priority          Priority
	// Changed, in seconds since 1970, and ChangedBy tell of the last change of Priority.
	Changed       int64
	ChangedBy     UserID
	PriorityID    uint16
	HasPriorityID bool
}
