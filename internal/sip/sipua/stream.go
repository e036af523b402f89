package sipua

import (
	"cmp"
	"context"
	"crypto/tls"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/mcptt-go/mcptt/transport"
)

// sipgo dials and resolves through the operating system whenever its pool lacks a
// connection, and its dialer cannot be replaced without losing our logger. So a
// Stack sees to it that the pool never lacks one: it dials first, and it leaves a
// closed stream there for the requests that were read from it.

const (
	dialTimeout = time.Minute
	// linger is how long a closed stream stays in sipgo's pool.
	linger = 10 * time.Second
)

// stream is a TCP or TLS connection of a Stack, dialled or accepted.
type stream struct {
	net.Conn
	stack *Stack
	peer  Hop
	// entry stands for the stream in sipgo's pool, in place of the one that sipgo's
	// reader takes out as it ends.
	entry            *sip.TCPConnection
	pooling, closing sync.Once
	closed           chan struct{}
}

func (s *Stack) newStream(conn net.Conn, over Transport) *stream {
	remote := addrPort(conn.RemoteAddr())
	c := &stream{Conn: conn, stack: s, peer: Hop{Transport: over, Host: remote.Addr().String(), Port: remote.Port()}, closed: make(chan struct{})}
	c.entry = &sip.TCPConnection{Conn: c}
	c.entry.Ref(1 + sip.TransportIdleConnection)
	return c
}

// adopt makes a stream the way to a hop, and the stack's to close.
func (s *Stack) adopt(c *stream, hop Hop) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.lifetime.Err() != nil {
		_ = c.Close()
		return net.ErrClosed
	}
	s.streams[c], s.streamTo[hop], s.streamTo[c.peer] = hop, c, c
	return nil
}

func (c *stream) pool() *sip.ConnectionPool {
	return c.stack.UserAgent.TransportLayer().Pool(string(c.peer.Transport))
}

// keys are those that sipgo looks under: the source of a request, and a destination,
// from which it drops the zone.
func (c *stream) keys() []string {
	remote := addrPort(c.RemoteAddr())
	return slices.Compact([]string{c.RemoteAddr().String(), netip.AddrPortFrom(remote.Addr().WithZone(""), remote.Port()).String()})
}

func (c *stream) enterPool() {
	c.pooling.Do(func() {
		for _, key := range c.keys() {
			c.pool().Add(key, c.entry)
		}
	})
}

func (c *stream) Read(buffer []byte) (int, error) {
	c.enterPool()
	n, err := c.Conn.Read(buffer)
	if err != nil {
		c.retire()
	}
	return n, err
}

// Close is called under the lock of sipgo's pool.
func (c *stream) Close() error {
	c.retire()
	return c.Conn.Close()
}

// retire keeps later requests from the stream.
func (c *stream) retire() {
	c.closing.Do(func() {
		close(c.closed)
		time.AfterFunc(linger, c.forget)
		if s := c.stack; s.closed != nil && s.lifetime.Err() == nil {
			go s.closed()
		}
	})
}

func (c *stream) forget() {
	for _, key := range c.keys() {
		_ = c.pool().CloseAndDelete(c.entry, key)
	}
	s := c.stack
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, hop := range []Hop{s.streams[c], c.peer} {
		if s.streamTo[hop] == c {
			delete(s.streamTo, hop)
		}
	}
	delete(s.streams, c)
}

// openStream returns nil if there is none to the hop.
func (s *Stack) openStream(hop Hop) *stream {
	s.mu.Lock()
	defer s.mu.Unlock()
	if c := s.streamTo[hop]; c != nil && !isClosed(c.closed) {
		return c
	}
	return nil
}

// reach returns the address of a hop, to which sipgo's pool then has a connection. name
// is what a certificate must have.
func (s *Stack) reach(ctx context.Context, local netip.Addr, hop Hop, name string) (netip.AddrPort, error) {
	if hop.Transport == UDP {
		addresses, err := s.resolve(ctx, local, hop.Host)
		if err != nil {
			return netip.AddrPort{}, err
		}
		return netip.AddrPortFrom(addresses[0], hop.Port), nil
	}
	c := s.openStream(hop)
	if c == nil {
		var err error
		if c, err = s.dialOnce(ctx, local, hop, name); err != nil {
			return netip.AddrPort{}, err
		}
	}
	return addrPort(c.RemoteAddr()), nil
}

func (s *Stack) resolve(ctx context.Context, local netip.Addr, host string) ([]netip.Addr, error) {
	if address, err := netip.ParseAddr(host); err == nil {
		return []netip.Addr{address.Unmap()}, nil
	}
	family := transport.AnyIP
	if local.Is4() {
		family = transport.IPv4
	} else if !local.IsUnspecified() {
		family = transport.IPv6
	}
	return s.network.LookupIP(ctx, family, host)
}

// dialOnce lets requests to one hop dial in turn, so that they share a connection
// and yet each waits no longer than its own context allows.
func (s *Stack) dialOnce(ctx context.Context, local netip.Addr, hop Hop, name string) (*stream, error) {
	ctx, stop := context.WithTimeout(ctx, dialTimeout)
	defer stop()
	defer context.AfterFunc(s.lifetime, stop)()
	done := make(chan struct{})
	for {
		earlier, busy := s.dialling.LoadOrStore(hop, done)
		if !busy {
			break
		}
		select {
		case <-earlier.(chan struct{}):
		case <-ctx.Done():
			return nil, context.Cause(ctx)
		}
	}
	defer close(done)
	defer s.dialling.Delete(hop)
	if c := s.openStream(hop); c != nil {
		return c, nil
	}
	conn, err := s.dial(ctx, local, hop, name)
	if err != nil {
		return nil, err
	}
	return s.handOver(conn, hop)
}

// dial tries each address of the hop in turn.
func (s *Stack) dial(ctx context.Context, local netip.Addr, hop Hop, name string) (conn net.Conn, err error) {
	addresses, err := s.resolve(ctx, local, hop.Host)
	if err != nil {
		return nil, err
	}
	for _, address := range addresses {
		if conn, err = s.network.DialTCP(ctx, local, netip.AddrPortFrom(address, hop.Port)); err == nil {
			break
		}
	}
	if err != nil || hop.Transport != TLS {
		return conn, err
	}
	config := cmp.Or(s.clientTLS, &tls.Config{}).Clone()
	config.ServerName = cmp.Or(config.ServerName, name)
	secured := tls.Client(conn, config)
	if err := secured.HandshakeContext(ctx); err != nil {
		_ = conn.Close()
		return nil, fmt.Errorf("TLS handshake: %w", err)
	}
	return secured, nil
}

// handOver has sipgo read a connection that we dialled, as if it had accepted it.
func (s *Stack) handOver(conn net.Conn, hop Hop) (*stream, error) {
	c := s.newStream(conn, hop.Transport)
	serve := s.UserAgent.TransportLayer().ServeTCP
	if hop.Transport == TLS {
		serve = s.UserAgent.TransportLayer().ServeTLS
	}
	_ = serve(&oneStream{address: conn.LocalAddr(), conn: c}) // returns at the second Accept
	c.enterPool()
	return c, s.adopt(c, hop)
}

// oneStream is a listener that yields one connection, and is then closed.
type oneStream struct {
	address net.Addr
	conn    net.Conn
}

func (l *oneStream) Accept() (conn net.Conn, err error) {
	if conn, l.conn = l.conn, nil; conn == nil {
		return nil, net.ErrClosed
	}
	return conn, nil
}

func (l *oneStream) Addr() net.Addr { return l.address }
func (l *oneStream) Close() error   { return nil }

// adoptingListener makes each connection a stream of the stack.
type adoptingListener struct {
	net.Listener
	stack *Stack
	over  Transport
}

func (l adoptingListener) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	c := l.stack.newStream(conn, l.over)
	return c, l.stack.adopt(c, c.peer)
}
