package onnet

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"sync/atomic"

	"github.com/mcptt-go/mcptt/internal/sipua"
)

// proxy is the outbound proxy: the only peer that SIP goes to or comes from.
type proxy struct {
	hop sipua.Hop
	// route is its URI as a loose route.
	route     string
	addresses atomic.Pointer[[]netip.Addr]
	// lookups picks the next address each time, so that a dead one is passed over.
	lookups atomic.Uint32
}

func newProxy(uri string) (*proxy, error) {
	hop, err := parseProxy(uri)
	if err != nil {
		return nil, err
	}
	x := &proxy{hop: hop, route: uri}
	parsed, _ := sipua.ParseURI(uri)
	if _, loose := parsed.Params.Get("lr"); !loose {
		x.route += ";lr"
	}
	var addresses []netip.Addr
	if ip, err := netip.ParseAddr(hop.Host); err == nil {
		addresses = append(addresses, ip.Unmap())
	}
	x.addresses.Store(&addresses)
	return x, nil
}

func (x *proxy) hasAddress(ip netip.Addr) bool {
	return slices.Contains(*x.addresses.Load(), ip.Unmap())
}

// locate looks up the proxy's name, if it has one, and points the agent at it.
// next moves on to another of its addresses.
func (x *proxy) locate(ctx context.Context, agent *sipua.Agent, next bool) error {
	hop := x.hop
	if _, err := netip.ParseAddr(hop.Host); err != nil {
		family := "ip6"
		if agent.Local.Addr().Is4() {
			family = "ip4"
		}
		addresses, err := net.DefaultResolver.LookupNetIP(ctx, family, hop.Host)
		if err != nil {
			return fmt.Errorf("finding onnet.proxy: %w", err)
		}
		for i := range addresses {
			addresses[i] = addresses[i].Unmap()
		}
		slices.SortFunc(addresses, netip.Addr.Compare)
		x.addresses.Store(&addresses)
		if next {
			x.lookups.Add(1)
		}
		if hop.Transport != sipua.TLS { // whose certificate is checked against the name
			hop.Host = addresses[int(x.lookups.Load()%uint32(len(addresses)))].String()
		}
	}
	agent.SetProxy(hop)
	return nil
}

// localAddress returns our address on the way to the proxy. It sends nothing.
func (x *proxy) localAddress() (netip.Addr, error) {
	conn, err := net.Dial("udp", x.hop.Address())
	if err != nil {
		return netip.Addr{}, fmt.Errorf("no address given, and no route to the proxy to take one from (%w): give this host's address", err)
	}
	defer func() { _ = conn.Close() }()
	return conn.LocalAddr().(*net.UDPAddr).AddrPort().Addr().Unmap(), nil
}
