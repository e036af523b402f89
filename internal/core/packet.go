package core

import "net/netip"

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
