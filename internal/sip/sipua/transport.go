package sipua

import (
	"context"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"time"

	"github.com/emiago/sipgo"
	"github.com/emiago/sipgo/sip"
)

const (
	// maxDatagram is the size above which a request moves to TCP (RFC 3261 18.1.1).
	maxDatagram = 1300
	// overflowDialTimeout is how long a large request waits for TCP before it
	// goes out on UDP after all, and noTCPMemory how long that is remembered.
	overflowDialTimeout = 500 * time.Millisecond
	noTCPMemory         = 5 * time.Minute
	// streamCheck is when a request first looks whether its connection is still there.
	streamCheck = 50 * time.Millisecond
	// listenerWait is how long a request waits for a host to start serving.
	listenerWait = 2 * time.Second
)

var errStreamClosed = errors.New("the connection closed before the answer")

// clientTx is a started client transaction.
type clientTx struct {
	sip.ClientTransaction
	request *sip.Request
	hop     Hop
	// resend does what sipgo leaves undone while there is no response. It repeats a
	// datagram that sipgo refused, or finds that a stream has closed.
	resend      func() error
	firstResend time.Duration
	// spoilt is set once a provisional or 2xx response has failed the Guard.
	spoilt *GuardError
}

// route gives a request its Via and transport, and returns the connection that
// it will use, which the caller must release.
func (a *Agent) route(ctx context.Context, request *sip.Request, hop Hop) (sip.Connection, error) {
	local := a.Address()
	via := &sip.ViaHeader{
		ProtocolName: "SIP", ProtocolVersion: "2.0", Transport: string(hop.Transport),
		Host: local.Addr().WithZone("").String(), Port: int(local.Port()),
		Params: sip.HeaderParams{{K: "branch", V: sip.RFC3261BranchMagicCookie + NewToken()}, {K: "rport"}},
	}
	if hop.Transport == TLS { // we have no TLS listener, so requests must come back this way (RFC 5923)
		via.Params.Add("alias", "")
	}
	request.PrependHeader(via)
	if !request.IsAck() {
		a.nameAccessNetwork(request)
	}
	// A registrar ties the binding to the flow of the REGISTER, whatever its size.
	if hop.Transport == UDP && request.Method != sip.REGISTER && size(request) > maxDatagram && !hop.behindNAT {
		if conn := a.overflowToTCP(ctx, request, hop); conn != nil {
			return conn, nil
		}
	}
	return a.connect(ctx, request, hop)
}

// overflowToTCP returns nil if the hop has no TCP, or it is not to be used.
func (a *Agent) overflowToTCP(ctx context.Context, request *sip.Request, hop Hop) sip.Connection {
	a.mu.Lock()
	refused := a.outbound || a.noTCP == hop && time.Now().Before(a.noTCPUntil)
	a.mu.Unlock()
	if refused {
		return nil
	}
	existing, err := a.Client.TransportLayer().GetConnection(string(TCP), hop.Address())
	if err == nil {
		release(existing)
	}
	dial, stop := context.WithTimeout(ctx, overflowDialTimeout)
	defer stop()
	conn, err := a.connect(dial, request, Hop{Transport: TCP, Host: hop.Host, Port: hop.Port})

	a.mu.Lock()
	defer a.mu.Unlock()
	switch {
	case err != nil && ctx.Err() == nil && dial.Err() != nil: // a refusal costs too little to remember
		a.noTCP, a.noTCPUntil = hop, time.Now().Add(noTCPMemory)
	case err == nil && conn != existing:
		a.overflow = conn
	}
	return conn
}

func (a *Agent) connect(ctx context.Context, request *sip.Request, hop Hop) (sip.Connection, error) {
	request.SetDestination(hop.Address())
	request.SetTransport(string(hop.Transport))
	request.Via().Transport = string(hop.Transport)
	// A stream cannot be dialled from the listening port; a datagram must leave
	// from it, since that is where NATs and peers send the answer.
	request.Laddr = sip.Addr{IP: a.Address().Addr().AsSlice()}
	if hop.Transport == UDP {
		listener, err := a.listener(ctx)
		if err != nil {
			return nil, err
		}
		request.Laddr = sip.Addr{IP: listener.Addr().AsSlice(), Port: int(listener.Port())}
	}
	conn, err := a.connection(ctx, request, hop)
	if err != nil {
		return nil, fmt.Errorf("no %s connection to %s: %w", hop.Transport, hop.Address(), err)
	}
	return conn, nil
}

// connection leaves resolving and dialling to sipgo only on a host's stack.
func (a *Agent) connection(ctx context.Context, request *sip.Request, hop Hop) (sip.Connection, error) {
	named := hop
	a.mu.Lock()
	if hop.Host == a.proxy.Host && hop.Transport == TLS {
		named.Host = a.proxyName
	}
	byName := a.byName
	a.mu.Unlock()

	layer := a.Client.TransportLayer()
	if stack := a.ownStack(); stack != nil {
		address, err := stack.reach(ctx, a.Address().Addr(), hop, named.Host)
		if err != nil {
			return nil, err
		}
		request.SetDestination(address.String())
		return layer.ClientRequestConnection(ctx, request)
	}
	// sipgo checks a certificate against what it dials, unless the host's settings name
	// the server. Only then can we choose among the name's addresses.
	if !byName {
		conn, err := layer.ClientRequestConnection(ctx, request)
		if _, misnamed := errors.AsType[x509.HostnameError](err); !misnamed || named == hop {
			return conn, err
		}
		a.mu.Lock()
		a.byName = true
		a.mu.Unlock()
	}
	request.SetDestination(named.Address())
	return layer.ClientRequestConnection(ctx, request)
}

// listener returns the address under which the stack knows its UDP socket. Given
// an address that it does not serve yet, sipgo would bind it before the host can.
func (a *Agent) listener(ctx context.Context) (netip.AddrPort, error) {
	for start := time.Now(); time.Since(start) < listenerWait; {
		if socket, address := a.servedSocket(); socket != nil {
			return address, nil
		}
		select {
		case <-time.After(10 * time.Millisecond):
		case <-ctx.Done():
			return netip.AddrPort{}, context.Cause(ctx)
		}
	}
	return netip.AddrPort{}, fmt.Errorf("the SIP stack is not serving UDP on %s", a.Address())
}

// servedSocket returns nil while the stack does not serve UDP.
func (a *Agent) servedSocket() (net.PacketConn, netip.AddrPort) {
	local := a.Address()
	for _, ip := range []netip.Addr{local.Addr(), netip.IPv6Unspecified(), netip.IPv4Unspecified()} {
		address := netip.AddrPortFrom(ip, local.Port())
		if conn, err := a.Client.TransportLayer().GetConnection(string(UDP), address.String()); err == nil {
			release(conn)
			if udp, ok := conn.(*sip.UDPConnection); ok {
				return udp.PacketConn, address
			}
		}
	}
	return nil, netip.AddrPort{}
}

// transact starts the transaction of a routed request. plain is as protect gave it.
func (a *Agent) transact(ctx context.Context, request *sip.Request, plain *Body, conn sip.Connection) (*clientTx, error) {
	a.tapAs(request, plain, true)
	if !refusedAsDatagram(request) {
		tx, err := a.Client.TransactionRequest(ctx, request, asBuilt)
		switch reliable := sip.IsReliable(request.Transport()); {
		case reliable && errors.Is(err, sip.ErrTransactionTransport):
			hangUp(conn)
			return nil, errStreamClosed
		case err != nil:
			return nil, err
		case reliable:
			forgiveAtEnd(tx)
			return &clientTx{ClientTransaction: tx, request: request, resend: watchStream(conn), firstResend: streamCheck}, nil
		}
		return &clientTx{ClientTransaction: tx, request: request}, nil
	}
	// Init fails on the size, but leaves the transaction ready for responses.
	tx, err := a.Client.TransactionLayer().NewClientTransaction(ctx, request)
	if err != nil {
		return nil, err
	}
	resend := func() error { return write(conn, request) }
	if err = tx.Init(); errors.Is(err, sip.ErrUDPMTUCongestion) {
		err = resend()
	}
	if err != nil {
		tx.Terminate()
		return nil, err
	}
	return &clientTx{ClientTransaction: tx, request: request, resend: resend, firstResend: sip.T1}, nil
}

// watchStream returns a check that fails the second time that it finds the stream
// gone. By then a response that came just before the end has been delivered.
func watchStream(conn sip.Connection) func() error {
	stream, ok := conn.(*sip.TCPConnection)
	gone := false
	return func() error {
		if gone {
			return errStreamClosed
		}
		if ok {
			_, err := stream.Conn.Write(nil)
			gone = err != nil
		}
		return nil
	}
}

// asBuilt keeps the host's client from filling in its own headers and address.
func asBuilt(*sipgo.Client, *sip.Request) error { return nil }

// refusedAsDatagram reports whether sipgo would refuse to send the message. Its
// limit is a process-wide variable, and so the host's to set.
func refusedAsDatagram(message sip.Message) bool {
	return !sip.IsReliable(message.Transport()) && size(message) > sip.UDPMTUSize-200
}

// write sends a message, leaving a large datagram for IP to fragment.
func write(conn sip.Connection, message sip.Message) error {
	err := conn.WriteMsg(message)
	udp, isUDP := conn.(*sip.UDPConnection)
	if !isUDP || !errors.Is(err, sip.ErrUDPMTUCongestion) {
		return err
	}
	return writeDatagram(udp.PacketConn, message)
}

func writeDatagram(socket net.PacketConn, message sip.Message) error {
	to, err := netip.ParseAddrPort(message.Destination())
	if err == nil {
		_, err = socket.WriteTo([]byte(message.String()), net.UDPAddrFromAddrPort(to))
	}
	return err
}

func release(conn sip.Connection) {
	forgive(conn)
	_, _ = conn.TryClose()
}

// forgive comes before a reference to a connection is given up. sipgo zeroes the
// count when a stream closes, and would then warn on the process's default logger.
func forgive(conn sip.Connection) {
	if _, stream := conn.(*sip.TCPConnection); stream && conn.Ref(0) <= 0 {
		conn.Ref(2)
	}
}

// forgiveAtEnd does so for the reference that a transaction holds.
func forgiveAtEnd(tx sip.Transaction) {
	if owner, ok := tx.(interface{ Connection() sip.Connection }); ok {
		if conn, stream := owner.Connection().(*sip.TCPConnection); stream {
			tx.OnTerminate(func(string, error) { forgive(conn) })
		}
	}
}

type byteCount int

func (n *byteCount) WriteString(s string) (int, error) {
	*n += byteCount(len(s))
	return len(s), nil
}

func size(message sip.Message) int {
	var n byteCount
	message.StringWrite(&n)
	return int(n)
}
