package onnet

import (
	"bytes"
	"net/netip"
	"slices"
	"strings"
	"sync"

	"github.com/emiago/sipgo"
	"github.com/emiago/sipgo/sip"

	"github.com/mcptt-go/mcptt/internal/core"
	"github.com/mcptt-go/mcptt/internal/sipbody"
	"github.com/mcptt-go/mcptt/internal/sipua"
)

// Wrap returns a handler that takes the plugin's own requests and passes every
// other to next, untouched. The plugin's own are those in its dialogs, and new
// ones that are marked as MCPTT and addressed to its user. After Close it passes
// on all. A nil next refuses what it is given.
func (p *plugin) Wrap(next sipgo.RequestHandler) sipgo.RequestHandler {
	return wrap(p.take, next)
}

func wrap(take func(*sip.Request, sip.ServerTransaction) bool, next sipgo.RequestHandler) sipgo.RequestHandler {
	if next == nil {
		next = refuseUnclaimed
	}
	return func(request *sip.Request, tx sip.ServerTransaction) {
		if !take(request, tx) {
			next(request, tx)
		}
	}
}

// take serves the request, if it is ours.
func (p *plugin) take(request *sip.Request, tx sip.ServerTransaction) bool {
	callID := sipua.CallID(request)
	load, entered := p.claims.enter(callID, p.isNewForUs(request), &p.tasks)
	if !entered {
		return false
	}
	defer p.claims.leave(callID, load, &p.tasks)
	if !p.proxy.sent(request) {
		p.dropped(core.DropWrongSource)
		respondStateless(request, tx, sip.StatusForbidden)
		return true
	}
	if in := p.agent.Receive(request, tx); in != nil {
		p.serve(in, load == 0 || load > maxPatientHandlers)
	}
	return true
}

func (p *plugin) admitSource(source netip.Addr) bool {
	admitted := p.proxy.hasAddress(source)
	if !admitted {
		p.dropped(core.DropWrongSource)
	}
	return admitted
}

func (p *plugin) isNewForUs(request *sip.Request) bool {
	if (request.Method != sip.INVITE && request.Method != sip.MESSAGE) || sipua.ToTag(request) != "" {
		return false
	}
	to := request.To()
	// To is not rewritten on the way, so it tells namesakes on one stack apart.
	addressed := request.Recipient.User == p.contactUser
	if to != nil && to.Address.User == p.contactUser {
		addressed = strings.EqualFold(to.Address.Host, p.domain) || (addressed && !p.hasNamesake())
	}
	if !addressed && p.stack == nil {
		return false
	}
	replaced, _ := sipua.SplitParams(sipua.Value(request, "Replaces"))
	return isMarkedMCPTT(request) || (replaced != "" && p.claims.has(replaced))
}

func (p *plugin) hasNamesake() bool {
	return p.host != nil && p.host.Mux != nil && len(p.host.Mux.named(p.contactUser)) > 1
}

// isMarkedMCPTT does not look at Contact, whose tags say only what the caller
// is able to do.
func isMarkedMCPTT(request *sip.Request) bool {
	for _, item := range sipua.List(request, "Accept-Contact") {
		_, params := sipua.SplitParams(item)
		services, _ := params.Get("+g.3gpp.icsi-ref")
		if _, tagged := params.Get("+g.3gpp.mcptt"); tagged || strings.Contains(services, "ims.icsi.mcptt") {
			return true
		}
	}
	contentType := strings.ToLower(sipua.Value(request, "Content-Type"))
	return sipua.HasToken(request, "P-Asserted-Service", icsi) || strings.HasPrefix(contentType, sipbody.TypeInfo) ||
		(strings.HasPrefix(contentType, "multipart/") && bytes.Contains(request.Body(), []byte(sipbody.TypeInfo)))
}

// refuseUnclaimed is the host of a plugin that has none.
func refuseUnclaimed(request *sip.Request, tx sip.ServerTransaction) {
	status := sip.StatusMethodNotAllowed
	switch {
	case sipua.ToTag(request) != "" || request.IsCancel():
		status = sip.StatusCallTransactionDoesNotExists
	case request.Method == sip.OPTIONS:
		status = sip.StatusOK
	case request.IsInvite() || request.Method == sip.MESSAGE:
		status = sip.StatusNotAcceptableHere
	}
	respondStateless(request, tx, status)
}

func respondStateless(request *sip.Request, tx sip.ServerTransaction, status int) {
	if request.IsAck() {
		return
	}
	response := sip.NewResponseFromRequest(request, status, sipua.ReasonPhrase(status), nil)
	response.AppendHeader(allowHeader)
	_ = tx.Respond(response) // the peer repeats a request whose answer is lost
	tx.Terminate()           // a stranger's request must hold no memory
}

// maxPatientHandlers is how many requests may wait for an ACK at once. Beyond
// it they are still answered, so a flood cannot keep an emergency call out.
const maxPatientHandlers = 128

// claims holds the Call-IDs that are ours, where Wrap can read them off the loop.
type claims struct {
	mu       sync.Mutex
	callIDs  map[string]int
	handlers int
	// While closing, requests are answered but no longer waited for.
	closing, released bool
}

func (c *claims) add(callID string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.count(callID, 1)
}

func (c *claims) remove(callID string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.count(callID, -1)
}

func (c *claims) count(callID string, change int) {
	if c.callIDs == nil {
		c.callIDs = map[string]int{}
	}
	if c.callIDs[callID] += change; c.callIDs[callID] <= 0 {
		delete(c.callIDs, callID)
	}
}

func (c *claims) has(callID string) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.callIDs[callID] > 0
}

// enter starts a handler, if the Call-ID is ours or the request is new for us.
// The handler claims the Call-ID while it runs, so that its ACK finds it. load
// is how many are running, or 0 for one that Close will not wait for.
func (c *claims) enter(callID string, isNew bool, tasks *sync.WaitGroup) (load int, entered bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.released || (!isNew && c.callIDs[callID] == 0) {
		return 0, false
	}
	if c.closing {
		return 0, true
	}
	c.count(callID, 1)
	c.handlers++
	tasks.Add(1)
	return c.handlers, true
}

func (c *claims) leave(callID string, load int, tasks *sync.WaitGroup) {
	if load == 0 {
		return
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.count(callID, -1)
	c.handlers--
	tasks.Done()
}

func (c *claims) close() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.closing = true
}

func (c *claims) release() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.released = true
}

// Mux lets any number of clients share one host at the cost of one Wrap. Name it
// in the Host of each; they join it when made and leave it when closed. The zero
// value is ready for use.
type Mux struct {
	mu     sync.RWMutex
	byUser map[string][]*plugin
}

// Wrap is the Client's Wrap for all the clients of the Mux, present and future.
func (m *Mux) Wrap(next sipgo.RequestHandler) sipgo.RequestHandler { return wrap(m.take, next) }

func (m *Mux) take(request *sip.Request, tx sip.ServerTransaction) bool {
	candidates := m.named(request.Recipient.User)
	if to := request.To(); len(candidates) == 0 && to != nil {
		candidates = m.named(to.Address.User)
	}
	return slices.ContainsFunc(candidates, func(p *plugin) bool { return p.take(request, tx) })
}

func (m *Mux) named(user string) []*plugin {
	m.mu.RLock()
	defer m.mu.RUnlock()
	return m.byUser[user]
}

// add and remove replace a slice that take may be reading.
func (m *Mux) add(p *plugin) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.byUser == nil {
		m.byUser = map[string][]*plugin{}
	}
	m.byUser[p.contactUser] = append(slices.Clip(m.byUser[p.contactUser]), p)
}

func (m *Mux) remove(p *plugin) {
	m.mu.Lock()
	defer m.mu.Unlock()
	rest := slices.DeleteFunc(slices.Clone(m.byUser[p.contactUser]), func(other *plugin) bool { return other == p })
	if m.byUser[p.contactUser] = rest; len(rest) == 0 {
		delete(m.byUser, p.contactUser)
	}
}
