// Package offnet is the off-network side of a client: the call machines of
// TS 24.379 on a sidelink bearer, with no server.
//
// A program meets it in three places: [Config] is its settings, a [Bearer] puts
// it on a PC5 modem in place of UDP, and a [Resolver] tells it where users are.
// The Client of package mcptt builds and drives the rest.
package offnet

import (
	"net/netip"

	"github.com/mcptt-go/mcptt/internal/core"
	"github.com/mcptt-go/mcptt/offnet/internal/udp"
)

// ProSePriority is a ProSe per-packet priority, from 1, the highest, to 8.
type ProSePriority = core.ProSePriority

// options replaces parts of a sidelink. Both are optional.
type options struct {
	// Bearer is UDP by default.
	Bearer   Bearer
	Resolver Resolver
}

// Resolver returns the sidelink address of a user who is not in Config.Peers. It
// must not block: answer from what ProSe discovery has already found.
type Resolver func(user core.UserID) (address netip.Addr, found bool)

// Bearer carries datagrams on the sidelink. Its methods, and those of its sockets,
// may be called from any goroutine. Only Attach and Close may block. It must call
// the functions that it is handed on goroutines of its own, never from within one
// of these methods. Addresses have no zone.
type Bearer interface {
	// Attach is called once, first, with Config.Address. The bearer calls changed
	// with the cause when it goes down, and with nil when it is back or has a new
	// address; every socket is then closed and opened anew.
	Attach(address netip.Addr, changed func(address netip.Addr, err error)) error
	// Listen opens a port, on our own address or on a group's multicast address.
	// A port of a group can be open more than once. receive is given each datagram
	// that arrives there, and does not keep the payload. Our own multicast may be
	// among them.
	Listen(at netip.AddrPort, receive func(from netip.AddrPort, payload []byte)) (Socket, error)
	// Close is called once, last, after every socket has been closed.
	Close() error
}

// Socket is an open port of a Bearer.
type Socket interface {
	// Send sends a datagram from our own address, or drops it if there is no room.
	// It must not keep the payload.
	Send(to netip.AddrPort, priority ProSePriority, payload []byte) error
	// Close must not wait for a call of receive to return.
	Close() error
}

// udpBearer gives the default bearer's sockets the type that Bearer asks for.
type udpBearer struct{ udp.Bearer }

func (b *udpBearer) Listen(at netip.AddrPort, receive func(netip.AddrPort, []byte)) (Socket, error) {
	socket, err := b.Bearer.Listen(at, receive)
	if err != nil {
		return nil, err
	}
	return socket, nil
}
