// Package sipua is a SIP user agent on sipgo's transaction layer: dialogs in
// both roles, digest authentication, and transport choice. It knows nothing of
// MCPTT procedures, and sets none of sipgo's process-wide variables.
//
// sipgo's own dialog types are not used, because they pin the INVITE's
// transport, keep no remote target, and can give two requests one CSeq.
//
// Everything here may block and is safe for concurrent use.
package sipua

import (
	"net/netip"
	"sync"
	"time"

	"github.com/emiago/sipgo"
	"github.com/emiago/sipgo/sip"
)

// Agent sends and answers the requests of one SIP identity. Many agents may
// share a stack. Set the exported fields before first use.
type Agent struct {
	Client *sipgo.Client
	// Local is where the stack listens. It goes into Via. Once the agent is in use,
	// go through Address and Move.
	Local netip.AddrPort
	// Credentials answers digest challenges; nil returns them to the caller.
	Credentials Credentials
	// Tap hears each message just before it is sent, and as it is received. It
	// does not hear what the transaction layer does by itself: retransmissions,
	// 100 Trying, and the 200 and 487 that a CANCEL draws.
	Tap func(Trace)
	// Guard, if set, protects every body that is sent and opens every one received.
	Guard Guard

	mu    sync.Mutex
	proxy Hop
	// proxyName is what its certificate must name. byName is set once a host's stack has
	// shown that it checks only the name that it dials.
	proxyName     string
	byName        bool
	accessNetwork sip.Header
	answers       [len(challengeKinds)]*digestAnswer
	awaitedAck    map[ackKey]chan *sip.Request
	// noTCP is the last hop that ignored TCP, and noTCPUntil when to try it again.
	noTCP      Hop
	noTCPUntil time.Time
	// outbound is set while the registrar follows RFC 5626.
	outbound bool
	// overflow is the connection last opened for a request too large for UDP.
	overflow sip.Connection
	// tokens are the access tokens last sent, for traces to mask. The slice is replaced, never changed.
	tokens [][]byte
}

// Trace is one message on the wire, with its body as it is without protection.
type Trace struct {
	Message sip.Message
	Sent    bool
	// Remote is invalid where the peer is known only by name.
	Remote netip.AddrPort

	tokens [][]byte
}

// SetProxy sends every request to an outbound proxy (RFC 3261 8.1.2). Without
// one, a request goes where its first Route or its Request-URI says. Under TLS
// the proxy's certificate must have the name.
func (a *Agent) SetProxy(proxy Hop, name string) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.proxy, a.proxyName, a.byName = proxy, name, false
}

// SetOutbound says whether the registrar has agreed to RFC 5626. The proxy then ties a
// dialog for good to the flow that it began on (5.3), so even a large request stays on UDP.
func (a *Agent) SetOutbound(agreed bool) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.outbound = agreed
}

// Outbound returns what SetOutbound was told.
func (a *Agent) Outbound() bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.outbound
}

// SetAccessNetwork gives the value of P-Access-Network-Info (RFC 7315 4.4), or "" for none.
func (a *Agent) SetAccessNetwork(info string) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.accessNetwork = nil; info != "" {
		a.accessNetwork = Header("P-Access-Network-Info", info)
	}
}

func (a *Agent) nameAccessNetwork(message sip.Message) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.accessNetwork != nil {
		message.AppendHeader(a.accessNetwork)
	}
}

// Address returns Local.
func (a *Agent) Address() netip.AddrPort {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.Local
}

// Move changes the address of a stack that listens on all of them.
func (a *Agent) Move(ip netip.Addr) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.Local = netip.AddrPortFrom(ip, a.Local.Port())
}

// Close closes the TCP connection that a large request opened, unless a
// transaction is using it. The stack stays as it is.
func (a *Agent) Close() {
	a.mu.Lock()
	conn := a.overflow
	a.overflow = nil
	a.mu.Unlock()
	// An unused connection is referred to by its reader and by the idle count.
	if conn != nil && conn.Ref(0) <= 1+sip.TransportIdleConnection {
		hangUp(conn)
	}
}

// hangUp closes a stream beneath sipgo, whose reader then clears it away. After
// its own Close, sipgo warns of its reference count on the process's default logger.
func hangUp(conn sip.Connection) {
	if stream, ok := conn.(*sip.TCPConnection); ok {
		_ = stream.Conn.Close()
	}
}

func (a *Agent) tap(message sip.Message, sent bool) { a.tapAs(message, nil, sent) }

// tapAs shows plain, unless it is nil, in place of the message's body.
func (a *Agent) tapAs(message sip.Message, plain *Body, sent bool) {
	if a.Tap == nil {
		return
	}
	peer := message.Source()
	if sent {
		peer = message.Destination()
	}
	remote, _ := netip.ParseAddrPort(peer)
	message = readable(message, plain)
	a.Tap(Trace{Message: message, Sent: sent, Remote: remote, tokens: a.noteTokens(message, sent)})
}
