package onnet

import (
	"bytes"
	"cmp"
	"strings"
	"time"

	"github.com/emiago/sipgo"
	"github.com/emiago/sipgo/sip"

	"github.com/mcptt-go/mcptt/internal/core"
	"github.com/mcptt-go/mcptt/internal/sip/sipbody"
	"github.com/mcptt-go/mcptt/internal/sip/sipua"
	"github.com/mcptt-go/mcptt/onnet/internal/hostcheck"
	"github.com/mcptt-go/mcptt/onnet/internal/inbound"
	"github.com/mcptt-go/mcptt/onnet/internal/request"
	"github.com/mcptt-go/mcptt/ptt"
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
	return func(r *sip.Request, tx sip.ServerTransaction) {
		if !take(r, tx) {
			next(r, tx)
		}
	}
}

// take serves the request, if it is ours.
func (p *plugin) take(r *sip.Request, tx sip.ServerTransaction) bool {
	if p.wrapping.check.Take(r, tx) {
		return true
	}
	taken := p.server.Take(r, tx, p.isNewForUs(r))
	if taken {
		p.wrapping.check.Served(r.Method)
	}
	return taken
}

func (p *plugin) isNewForUs(r *sip.Request) bool {
	if (r.Method != sip.INVITE && r.Method != sip.MESSAGE) || sipua.ToTag(r) != "" {
		return false
	}
	to := r.To()
	// To is not rewritten on the way, so it tells namesakes on one stack apart.
	addressed := r.Recipient.User == p.identity.User
	if to != nil && to.Address.User == p.identity.User {
		addressed = strings.EqualFold(to.Address.Host, p.identity.Domain) || (addressed && !p.hasNamesake())
	}
	if !addressed && p.stack == nil {
		return false
	}
	replaced, _ := sipua.SplitParams(sipua.Value(r, "Replaces"))
	return isMarkedMCPTT(r) || (replaced != "" && p.claims.Has(replaced))
}

func (p *plugin) hasNamesake() bool {
	return p.host.Mux != nil && len(p.host.Mux.named(p.identity.User)) > 1
}

// isMarkedMCPTT does not look at Contact, whose tags say only what the caller
// is able to do.
func isMarkedMCPTT(r *sip.Request) bool {
	for _, item := range sipua.List(r, "Accept-Contact") {
		_, params := sipua.SplitParams(item)
		services, _ := params.Get("+g.3gpp.icsi-ref")
		if _, tagged := params.Get("+g.3gpp.mcptt"); tagged || strings.Contains(services, "ims.icsi.mcptt") {
			return true
		}
	}
	contentType := strings.ToLower(sipua.Value(r, "Content-Type"))
	switch {
	case sipua.HasToken(r, "P-Asserted-Service", request.ICSI), sipua.HasToken(r, "P-Preferred-Service", request.ICSI):
		return true
	case contentType == "", strings.HasPrefix(contentType, "multipart/"):
		body := bytes.ToLower(r.Body())
		return bytes.Contains(body, []byte(sipbody.TypeInfo)) || bytes.Contains(body, []byte("urn:3gpp:ns:mcpttinfo"))
	}
	return strings.HasPrefix(contentType, sipbody.TypeInfo) || strings.HasPrefix(contentType, sipbody.TypeLocation)
}

// refuseUnclaimed is the host of a plugin that has none.
func refuseUnclaimed(r *sip.Request, tx sip.ServerTransaction) {
	status := sip.StatusMethodNotAllowed
	switch {
	case sipua.ToTag(r) != "" || r.IsCancel():
		status = sip.StatusCallTransactionDoesNotExists
	case r.Method == sip.OPTIONS:
		status = sip.StatusOK
	case r.IsInvite() || r.Method == sip.MESSAGE:
		status = sip.StatusNotAcceptableHere
	}
	inbound.RespondStateless(r, tx, status)
}

// NewParser returns the SIP parser of the client's own stack, for a host to pass to
// sipgo.WithUserAgentParser. It takes white space and letter case wherever RFC 3261
// allows them, and does not lose a message over one header that it cannot read.
func NewParser() *sip.Parser { return sipua.NewParser() }

// wrapping is one client's part in the check that its host has used Wrap.
type wrapping struct {
	// check is nil if there is nothing to check. It never changes.
	check  *hostcheck.Check
	server *inbound.Server
	// leave is set once the check has been asked for, on the loop.
	leave  func()
	warned bool
}

func (p *plugin) newWrapping() wrapping {
	if p.stack != nil || p.host.SkipWrapCheck {
		return wrapping{}
	}
	layer := p.server.Agent.Client.TransportLayer()
	check := hostcheck.New(layer, p.identity.User, p.server.Agent.Address())
	if p.host.Mux != nil {
		check = p.host.Mux.sharedCheck(layer, check)
	}
	return wrapping{check: check, server: &p.server}
}

// judge holds ready back until the check has passed. The check begins once the server
// has answered through the host, which shows that the host is serving.
func (w *wrapping) judge(status *core.ServerStatus) {
	if w.check == nil || status.Registration != ptt.Registered {
		return
	}
	if w.leave == nil {
		w.leave = w.check.Watch(w.server.Proxy.Address().Addr(), func() { w.server.Run.Do(func(time.Time) {}) })
	}
	passed, err := w.check.Result()
	if passed && err != nil {
		if !w.warned {
			w.server.Report.Notice(core.Notice{Kind: ptt.NoticeWarning, Err: err})
		}
		w.warned, err = true, nil
	}
	status.Ready, status.SendsOnly, status.Err = status.Ready && passed, status.Ready && !passed, cmp.Or(err, status.Err)
}
