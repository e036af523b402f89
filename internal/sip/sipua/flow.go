package sipua

import (
	"io"
	"net"
	"net/netip"

	"github.com/emiago/sipgo/sip"
	"github.com/pion/stun/v3"
)

// These look after the flow to the outbound proxy (RFC 5626).

const doubleCRLF = "\r\n\r\n"

// proxyStream returns nil if there is no connection to the proxy.
func (a *Agent) proxyStream(over Transport) net.Conn {
	a.mu.Lock()
	hop := a.proxy
	a.mu.Unlock()
	if hop.Transport = over; over == UDP {
		return nil
	}
	if stack := a.ownStack(); stack != nil {
		if c := stack.openStream(hop); c != nil {
			return c
		}
		return nil
	}
	conn, err := a.Client.TransportLayer().GetConnection(string(over), hop.Address())
	if err != nil {
		return nil
	}
	conn.Ref(-1) // only looking
	if stream, ok := conn.(*sip.TCPConnection); ok {
		return stream.Conn
	}
	return nil
}

func (a *Agent) proxyTransport() Transport {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.proxy.Transport
}

// Connection returns our end of the connection to the proxy. It is invalid while there
// is none, and on UDP. Only a Stack of our own knows for sure that it has closed.
func (a *Agent) Connection() (local netip.AddrPort, closed bool) {
	over := a.proxyTransport()
	if conn := a.proxyStream(over); conn != nil {
		return addrPort(conn.LocalAddr()), false
	}
	return local, over != UDP && a.ownStack() != nil
}

// DropStreams closes the connection to the proxy, which may be dead without either
// end knowing, so that the next request opens another. It does not wait for the close.
func (a *Agent) DropStreams() {
	a.mu.Lock()
	a.noTCP = Hop{}
	a.mu.Unlock()
	over := a.proxyTransport()
	if over == UDP {
		over = TCP
	}
	conn := a.proxyStream(over)
	if c, ours := conn.(*stream); ours {
		c.retire()
	}
	if conn != nil {
		go func() { _ = conn.Close() }() // TLS writes a last word
	}
}

// DropOwnStreams does so unless the stack is a host's, whose calls may be using it.
func (a *Agent) DropOwnStreams() {
	if a.ownStack() != nil {
		a.DropStreams()
	}
}

// KeepAlive sends the proxy a double CRLF. Under outbound, a Stack of our own sends a
// Binding request on UDP instead, and StackConfig.Mapped hears the answer (4.4).
func (a *Agent) KeepAlive() {
	ping, over := []byte(doubleCRLF), a.proxyTransport()
	if over != UDP {
		a.pingStream(over)
		return
	}
	a.mu.Lock()
	proxy, err := netip.ParseAddrPort(a.proxy.Address())
	a.mu.Unlock()
	socket, _ := a.servedSocket()
	if err != nil || socket == nil {
		return
	}
	if a.Outbound() && a.ownStack() != nil { // a host would log the answer as bad SIP
		ping = stun.MustBuild(stun.TransactionID, stun.BindingRequest).Raw
	}
	_, _ = socket.WriteTo(ping, net.UDPAddrFromAddrPort(proxy)) // another follows
}

// PingOverflow sends a double CRLF on each connection that a request too large for UDP has
// left open, ours or the proxy's. TCP counts its own keep-alives from the last segment, so
// they then keep step with the caller.
func (a *Agent) PingOverflow() {
	a.mu.Lock()
	proxy := a.proxy
	a.mu.Unlock()
	switch stack := a.ownStack(); {
	case proxy.Transport != UDP:
	case stack == nil:
		a.pingStream(TCP)
	default:
		for _, c := range stack.streamsWith(proxy.Host) {
			_, _ = io.WriteString(c, doubleCRLF) // the reader finds a connection that has failed
		}
	}
}

// streamsWith returns the open TCP connections to or from a host.
func (s *Stack) streamsWith(host string) (open []*stream) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for c, hop := range s.streams {
		if c.peer.Transport == TCP && (c.peer.Host == host || hop.Host == host) && !isClosed(c.closed) {
			open = append(open, c)
		}
	}
	return open
}

func (a *Agent) pingStream(over Transport) {
	if conn := a.proxyStream(over); conn != nil {
		_, _ = io.WriteString(conn, doubleCRLF) // the reader finds a connection that has failed
	}
}

// takeSTUN reports whether a datagram was STUN, and so is not for sipgo (8).
func (s *Stack) takeSTUN(datagram []byte) bool {
	if len(datagram) == 0 || datagram[0] > 1 || !stun.IsMessage(datagram) {
		return false
	}
	message, mapped := &stun.Message{Raw: datagram}, stun.XORMappedAddress{}
	if s.mapped != nil && message.Decode() == nil && message.Type == stun.BindingSuccess && mapped.GetFrom(message) == nil {
		s.mapped(addrPort(&net.UDPAddr{IP: mapped.IP, Port: mapped.Port}))
	}
	return true
}

// LeadsTo reports whether the dialog's peer is at that address itself, with no proxy
// between. Port 0 stands for any.
func (d *Dialog) LeadsTo(address netip.AddrPort) bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	uri, _ := ParseURI(d.target)
	hop, _ := uri.Hop()
	ip, _ := netip.ParseAddr(hop.Host)
	return d.confirmed && len(d.routes) == 0 && ip == address.Addr() && (hop.Port == address.Port() || address.Port() == 0)
}
