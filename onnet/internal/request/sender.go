package request

import (
	"cmp"
	"context"
	"net/netip"
	"strings"
	"sync"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/mcptt-go/mcptt/internal/sip/sipua"
	"github.com/mcptt-go/mcptt/onnet/internal/proxy"
	"github.com/mcptt-go/mcptt/onnet/internal/task"
)

// Identity is the SIP public user identity, and its parts.
type Identity struct{ URI, User, Domain string }

// Config is what a Sender is handed.
type Config struct {
	Run      *task.Runner
	Agent    *sipua.Agent
	Proxy    *proxy.Proxy
	Identity Identity
	Errors   Errors
	// HostRoute, unless nil, gives the service route in place of Registered.
	HostRoute func() []string
	// Heard is called when the MCPTT server accepts a request of Send's.
	Heard    func()
	Recovery *Recovery
}

// Sender addresses and sends one user's requests. Its methods run on the loop,
// unless they say otherwise.
type Sender struct {
	Config
	serviceRoute []string
	from         string
	// outside, if valid, stands in Contact for the agent's address.
	outside    netip.AddrPort
	contactURI string
	contact    sip.Header
}

// NewSender returns a sender whose contact is the agent's present address.
func NewSender(config Config) *Sender {
	s := &Sender{Config: config, from: config.Identity.URI}
	s.updateContact()
	return s
}

// ChooseProxy comes before each registration, and gives Contact our address on the
// way to the proxy.
func (s *Sender) ChooseProxy(now time.Time) error {
	proxy, local := s.Proxy.Address(), s.Agent.Address()
	err := s.Proxy.Choose(now, s.Agent)
	if proxy != s.Proxy.Address() || local != s.Agent.Address() {
		s.outside = netip.AddrPort{}
	}
	s.updateContact()
	return err
}

// UseOutsideContact gives Contact the address that a NAT has given us, or with the zero
// value our own. It reports whether that is a change.
func (s *Sender) UseOutsideContact(address netip.AddrPort) bool {
	changed := address != s.outside
	s.outside = address
	s.updateContact()
	return changed
}

// OutsideContact returns that address.
func (s *Sender) OutsideContact() netip.AddrPort { return s.outside }

// Registered takes what the registrar has said of later requests.
func (s *Sender) Registered(serviceRoute []string, from string, outbound bool) {
	s.serviceRoute, s.from = serviceRoute, from
	s.Agent.SetOutbound(outbound)
	s.updateContact()
}

func (s *Sender) updateContact() {
	s.contactURI = "sip:" + s.Identity.User + "@" + cmp.Or(s.outside, s.Agent.Address()).String()
	if transport := s.Proxy.Transport(); transport != sipua.UDP {
		s.contactURI += ";transport=" + strings.ToLower(string(transport))
	}
	uri := s.contactURI
	if s.Agent.Outbound() {
		uri += ";ob" // has the proxy keep a dialog on its flow (RFC 5626 4.3)
	}
	s.contact = sipua.Header("Contact", "<"+uri+">"+FeatureTags)
}

// Contact is the header for a dialog, with the feature tags.
func (s *Sender) Contact() sip.Header { return s.contact }

// ContactURI is the one to register.
func (s *Sender) ContactURI() string { return s.contactURI }

// From is the identity that requests are sent under.
func (s *Sender) From() string { return s.from }

// NewDialog addresses a request through the outbound proxy and the service
// route. target is empty where the Request-URI is the same as To.
func (s *Sender) NewDialog(to, target string) *sipua.Dialog {
	serviceRoute := s.serviceRoute
	if s.HostRoute != nil {
		serviceRoute = s.HostRoute()
	}
	routes := append([]string{s.Proxy.Route()}, serviceRoute...)
	return s.Agent.NewDialog(sipua.Addressing{From: s.from, To: to, Target: target, Routes: routes})
}

// Transact runs a transaction to its end, and another if the server has lost our key.
// Call it off the loop.
func (s *Sender) Transact(ctx context.Context, dialog *sipua.Dialog, request sipua.Request) Result {
	result := s.transact(ctx, dialog, request)
	if result.LostKey() && !placesCall(dialog, request) {
		return s.recover(ctx, dialog, request, result)
	}
	return result
}

func (s *Sender) transact(ctx context.Context, dialog *sipua.Dialog, request sipua.Request) Result {
	key := s.Recovery.Keys.Current()
	response, err := dialog.Do(ctx, request)
	result := Result{Response: response, Err: err}
	switch {
	case result.guarded() != nil:
		return failedGuard(err)
	case err == nil && !response.IsSuccess():
		result = refused(request, response, s.Errors)
	}
	result.key = key
	return result
}

// Send runs a transaction off the loop, and then done on it, unless ctx has been
// cancelled by then.
func (s *Sender) Send(ctx context.Context, dialog *sipua.Dialog, request sipua.Request, done func(time.Time, Result)) {
	s.Run.Go(func() {
		result := s.Transact(ctx, dialog, request)
		s.Run.Do(func(now time.Time) {
			if ctx.Err() != nil {
				return
			}
			if result.Err == nil && request.Method != sip.REGISTER { // which the SIP core answers
				s.Heard()
			}
			s.Recovery.refused(now, request, result)
			done(now, result)
		})
	})
}

// SendWithin is Send for a transaction that only the timeout or Close abandons.
func (s *Sender) SendWithin(timeout time.Duration, dialog *sipua.Dialog, request sipua.Request, done func(time.Time, Result)) {
	s.Run.Go(func() {
		ctx, stop := context.WithTimeoutCause(s.Run.Lifetime(), timeout, sipua.ErrTimeout)
		defer stop()
		result := s.Transact(ctx, dialog, request)
		s.Run.Do(func(now time.Time) {
			s.Recovery.refused(now, request, result)
			done(now, result)
		})
	})
}

// Farewell is a request that ends something, and whose answer changes nothing.
type Farewell struct {
	Dialog  *sipua.Dialog
	Request sipua.Request
}

// Say sends a farewell in the background, for as long as SIP keeps trying.
func (s *Sender) Say(farewell Farewell) {
	s.Run.Go(func() { s.SayAll(sip.Timer_F, []Farewell{farewell}) })
}

// SayAll sends farewells side by side, and waits for their answers. Call it off
// the loop.
func (s *Sender) SayAll(patience time.Duration, farewells []Farewell) {
	ctx, stop := context.WithTimeout(s.Run.Lifetime(), patience)
	defer stop()
	var all sync.WaitGroup
	for _, f := range farewells {
		all.Go(func() { _, _ = f.Dialog.Do(ctx, f.Request) })
	}
	all.Wait()
}
