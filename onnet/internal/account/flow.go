package account

import (
	"cmp"
	"net/netip"
	"strconv"
	"strings"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/mcptt-go/mcptt/internal/sip/sipua"
	"github.com/mcptt-go/mcptt/onnet/internal/task"
)

// flow is the way from us to the proxy. Requests come back the same way, so a
// registration and a dialog are good only for the flow that they were made on.
type flow struct {
	// connection is our end of it, on TCP and TLS.
	connection netip.AddrPort
	// closed is set if that is known to be gone.
	closed bool
	// seenAt is where the proxy sees it come from (RFC 3581), if it says. A dialog may go
	// to another port of the proxy, and so be seen elsewhere: seenBy tells them apart.
	seenAt netip.AddrPort
	seenBy string
	// translated is set behind a NAT.
	translated bool
}

// flowOf returns the flow that a response came on.
func (s *shared) flowOf(response *sip.Response) flow {
	var f flow
	f.connection, f.closed = s.Sender.Agent.Connection()
	// A request that was too large for UDP went by TCP, and says nothing of the flow.
	if response == nil || response.Via() == nil || !strings.EqualFold(response.Via().Transport, string(s.Sender.Proxy.Transport())) {
		return f
	}
	via, local := response.Via(), s.Sender.Agent.Address()
	received, _ := via.Params.Get("received")
	rport, _ := via.Params.Get("rport")
	port, _ := strconv.ParseUint(rport, 10, 16)
	if ip, err := netip.ParseAddr(strings.Trim(cmp.Or(received, via.Host), "[]")); err == nil && (port != 0 || received != "") {
		f.seenAt = netip.AddrPortFrom(ip.Unmap(), cmp.Or(uint16(port), local.Port()))
		f.seenBy, f.translated = response.Source(), f.seenAt.Addr() != local.Addr().WithZone("")
	}
	return f
}

// replaces goes by what both flows show.
func (f flow) replaces(old flow) bool {
	return (old.connection.IsValid() && f.connection != old.connection) ||
		(old.seenAt.IsValid() && f.seenBy == old.seenBy && f.seenAt != old.seenAt)
}

// The gaps between keep-alives, unless the registrar names a shorter one (RFC 5626 4.4).
const (
	datagramKeepAlive = 25 * time.Second
	streamKeepAlive   = 110 * time.Second
)

// keepAlive holds the flow open. Whether it still works is for the heartbeat to say.
type keepAlive struct {
	*shared
	chore *task.Chore
	gap   time.Duration
	// steppedAt is the time of the last keepStep.
	steppedAt time.Time
}

func (k *keepAlive) init(s *shared) { k.shared, k.chore = s, s.Run.NewChore(k.send) }

// follow takes the 200 to a REGISTER.
func (k *keepAlive) follow(now time.Time, response *sip.Response) {
	asked, _ := sipua.Seconds(response, "Flow-Timer")
	if asked == 0 && !k.Sender.Agent.Outbound() && !k.flow.translated {
		k.chore.Stop()
		return
	}
	if k.gap = streamKeepAlive; k.Sender.Proxy.Transport() == sipua.UDP {
		k.gap = datagramKeepAlive
	}
	if asked > 0 {
		k.gap = min(k.gap, asked*9/10)
	}
	k.schedule(now) // the REGISTER has done the work of one
}

func agreesToOutbound(response *sip.Response) bool {
	return sipua.HasToken(response, "Require", "outbound")
}

func (k *keepAlive) schedule(now time.Time) { k.chore.SetBetween(now.Add(k.gap/4), now.Add(k.gap)) }

func (k *keepAlive) send(now time.Time) {
	k.Run.Go(k.Sender.Agent.KeepAlive)
	k.schedule(now)
}

// stepGap is short enough that TCP, which loses a round trip at each keep-alive, stays close.
const stepGap = 50 * time.Second

// keepStep goes with a heartbeat, and has TCP's keep-alives share our wake-ups.
func (k *keepAlive) keepStep(now time.Time) {
	if now.Sub(k.steppedAt) >= stepGap {
		k.steppedAt = now
		k.Run.Go(k.Sender.Agent.PingOverflow)
	}
}

// Outside is our address as the registrar saw it, or the zero value if no NAT is in the way.
func (a *Account) Outside() netip.Addr {
	if !a.config.flow.translated {
		return netip.Addr{}
	}
	return a.config.flow.seenAt.Addr()
}

// ConnectionClosed follows the end of any connection of the SIP stack.
func (a *Account) ConnectionClosed(now time.Time) {
	a.config.overflow.closed(now)
	a.checkFlow(now, a.config.flowOf(nil))
}

// SeenAt takes the answer to a STUN keep-alive. Anybody could have sent it, so it only
// brings the heartbeat forward.
func (a *Account) SeenAt(now time.Time, address netip.AddrPort) {
	if known := a.config.flow.seenAt; known.IsValid() && address != known && a.Authorised() {
		a.heartbeat.probe(now)
	}
}

// checkFlow reports whether service is being moved to a new flow.
func (a *Account) checkFlow(now time.Time, seen flow) bool {
	known := &a.config.flow
	changed := seen.replaces(*known) || seen.replaces(a.sideFlow)
	switch {
	case changed || !seen.seenAt.IsValid():
	case !known.seenAt.IsValid(): // the REGISTER did not show it, or was the host's
		known.seenAt, known.seenBy, known.translated = seen.seenAt, seen.seenBy, seen.translated
	case seen.seenBy != known.seenBy:
		a.sideFlow = seen
	}
	return changed && a.move(newFlow, input{now: now, flow: seen})
}
