// Package proxy chooses the outbound proxy, which is the only peer that SIP goes to
// or comes from, and our own address on the way to it.
package proxy

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/mcptt-go/mcptt/internal/sip/sipua"
	"github.com/mcptt-go/mcptt/onnet/internal/proxy/locate"
	"github.com/mcptt-go/mcptt/transport"
)

// MaxListed bounds the proxies of the settings.
const MaxListed = 8

// lookupTimeout bounds one search for all of them.
const lookupTimeout = 10 * time.Second

// listed is a proxy as the settings give it.
type listed struct {
	text, route string
	uri         sipua.URI
}

// target is one address of a listed proxy (RFC 3263 4).
type target struct {
	locate.Target
	*listed
}

// Found is the result of a Lookup, best first.
type Found struct{ targets []target }

// choice is replaced whole, so that it can be read off the loop.
type choice struct {
	// current has no address until a name has been resolved.
	current target
	all     []target
}

// failure is what we hold against a target.
type failure struct {
	// turn counts up, so that the one that failed longest ago is tried next.
	turn int
	// restUntil is the end of its Retry-After.
	restUntil time.Time
}

// Proxy may be read from anywhere. Take, Choose, Failed and the like run on the loop.
type Proxy struct {
	network transport.Network
	listed  []*listed
	// listen is unspecified when our address is whichever leads to the proxy.
	listen netip.Addr
	choice atomic.Pointer[choice]

	failures map[locate.Target]failure
	turns    int
	// settled is set from Choose until Failed.
	settled bool
}

// Parse reads a proxy's URI.
func Parse(text string) (sipua.Hop, error) {
	if text == "" {
		return sipua.Hop{}, errors.New("is required: give the SIP proxy's URI, such as sip:192.0.2.1:5060;transport=udp")
	}
	uri, err := sipua.ParseURI(text)
	if err != nil {
		return sipua.Hop{}, err
	}
	return uri.Hop()
}

// New takes URIs that Parse accepts, in order of preference, and looks nothing up.
func New(network transport.Network, uris []string, listen netip.Addr) *Proxy {
	p := &Proxy{network: network, listen: listen}
	for _, text := range uris {
		l := &listed{text: text, route: text}
		l.uri, _ = sipua.ParseURI(text)
		if _, loose := l.uri.Params.Get("lr"); !loose {
			l.route += ";lr"
		}
		p.listed = append(p.listed, l)
	}
	hop, _ := p.listed[0].uri.Hop()
	first := target{locate.Target{Transport: hop.Transport}, p.listed[0]}
	if ip, err := netip.ParseAddr(hop.Host); err == nil {
		first.Address = netip.AddrPortFrom(ip.Unmap(), hop.Port)
	}
	p.choice.Store(&choice{current: first})
	return p
}

func (p *Proxy) current() target { return p.choice.Load().current }

// String returns the URI of the one in use, as it was given.
func (p *Proxy) String() string { return p.current().text }

// Route returns that URI as a loose route.
func (p *Proxy) Route() string { return p.current().route }

// Transport is the one in use.
func (p *Proxy) Transport() sipua.Transport { return p.current().Transport }

// Address returns the one in use, which is invalid until a name has been resolved.
func (p *Proxy) Address() netip.AddrPort { return p.current().Address }

// Targets counts the addresses that Choose has to choose from.
func (p *Proxy) Targets() int { return len(p.choice.Load().all) }

// HasAddress reports whether ip is that of any proxy.
func (p *Proxy) HasAddress(ip netip.Addr) bool {
	c := p.choice.Load()
	has := func(t target) bool { return t.Address.Addr() == ip.Unmap() }
	return ip.IsValid() && (has(c.current) || slices.ContainsFunc(c.all, has))
}

// Sent reports whether a request came from a proxy. Its address alone will not
// do where we speak TLS, since anyone can put that on a datagram.
func (p *Proxy) Sent(request *sip.Request) bool {
	source, _ := netip.ParseAddrPort(request.Source())
	return p.HasAddress(source.Addr()) && (p.Transport() != sipua.TLS || sipua.SourceHop(request).Transport == sipua.TLS)
}

// Lookup fails if it finds none of the proxies, or is called off with its work half done.
// One that it cannot find keeps the addresses that it had. Call it off the loop.
func (p *Proxy) Lookup(wanted context.Context) (Found, error) {
	ctx, stop := context.WithTimeout(wanted, lookupTimeout)
	defer stop()
	targets, errs := make([][]target, len(p.listed)), make([]error, len(p.listed))
	var all sync.WaitGroup
	for i, l := range p.listed {
		all.Go(func() {
			var located []locate.Target
			located, errs[i] = locate.Targets(ctx, p.network, l.uri, p.family())
			for _, t := range located {
				targets[i] = append(targets[i], target{t, l})
			}
		})
	}
	all.Wait()
	if len(slices.Concat(targets...)) == 0 || wanted.Err() != nil {
		return Found{}, fmt.Errorf("finding onnet.proxy: %w", cmp.Or(errs[0], context.Cause(wanted)))
	}
	for i, l := range p.listed {
		if len(targets[i]) == 0 {
			targets[i] = slices.DeleteFunc(slices.Clone(p.choice.Load().all), func(t target) bool { return t.listed != l })
		}
	}
	return Found{slices.Concat(targets...)}, nil
}

func (p *Proxy) family() transport.Family {
	switch {
	case p.listen.IsUnspecified():
		return transport.AnyIP
	case p.listen.Is4():
		return transport.IPv4
	default:
		return transport.IPv6
	}
}

// Take has Choose go by what a Lookup found.
func (p *Proxy) Take(found Found) {
	kept := map[locate.Target]failure{}
	for _, t := range found.targets {
		if f, failed := p.failures[t.Target]; failed {
			kept[t.Target] = f
		}
	}
	p.failures = kept
	p.choice.Store(&choice{p.current(), found.targets})
}

// Failed has Choose pass over the target in use.
func (p *Proxy) Failed() {
	p.turns++
	p.settled = false
	p.note(func(f *failure) { f.turn = p.turns })
}

// Rest keeps Choose from the target in use until a time. The zero time ends that.
func (p *Proxy) Rest(until time.Time) { p.note(func(f *failure) { f.restUntil = until }) }

func (p *Proxy) note(change func(*failure)) {
	if p.Targets() > 0 {
		f := p.failures[p.current().Target]
		change(&f)
		p.failures[p.current().Target] = f
	}
}

func (p *Proxy) rests(now time.Time, t target) bool {
	return p.failures[t.Target].restUntil.After(now)
}

// RestingUntil is in the past unless every target has asked us to wait.
func (p *Proxy) RestingUntil() (until time.Time) {
	for i, t := range p.choice.Load().all {
		if end := p.failures[t.Target].restUntil; i == 0 || end.Before(until) {
			until = end
		}
	}
	return until
}

// HasRelief reports that the target in use has asked us to wait, and another has not.
func (p *Proxy) HasRelief(now time.Time) bool {
	return p.rests(now, p.current()) && !p.RestingUntil().After(now)
}

var errNotFound = errors.New("no address of onnet.proxy is known")

// Choose points the agent at a target, and moves it to our address if the settings
// leave that open. All stays on one target until that has Failed.
func (p *Proxy) Choose(now time.Time, agent *sipua.Agent) error {
	all, err := p.choice.Load().all, errNotFound
	candidates := slices.Clone(all)
	slices.SortStableFunc(candidates, func(a, b target) int { return cmp.Compare(p.rank(now, a), p.rank(now, b)) })
	for _, t := range candidates {
		if p.listen.IsUnspecified() {
			var local netip.Addr
			if local, err = p.localAddress(t.Address); err != nil {
				continue
			}
			agent.Move(local)
		}
		p.settled = true
		p.choice.Store(&choice{t, all})
		agent.SetProxy(sipua.Hop{Transport: t.Transport, Host: t.Address.Addr().String(), Port: t.Address.Port()}, t.uri.Host)
		return nil
	}
	return err
}

// rank is least for the target to try first.
func (p *Proxy) rank(now time.Time, t target) int {
	switch {
	case p.settled && t == p.current():
		return -1
	case p.rests(now, t):
		return p.turns + 1
	default:
		return p.failures[t.Target].turn
	}
}

// ErrMoved is from CheckAddress.
var ErrMoved = errors.New("this host's address has changed")

// CheckAddress fails if the way to the proxy no longer starts from the agent's address.
func (p *Proxy) CheckAddress(agent *sipua.Agent) error {
	if !p.listen.IsUnspecified() {
		return nil
	}
	local, err := p.localAddress(p.Address())
	if err == nil && local != agent.Address().Addr() {
		return ErrMoved
	}
	return err
}

// localAddress returns our address on the way to a target. It sends nothing.
func (p *Proxy) localAddress(to netip.AddrPort) (netip.Addr, error) {
	local, err := p.network.Route(to)
	if err != nil {
		return netip.Addr{}, fmt.Errorf("no route to the proxy: %w", err)
	}
	return local, nil
}
