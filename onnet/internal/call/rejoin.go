package call

import (
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/mcptt-go/mcptt/internal/core"
	"github.com/mcptt-go/mcptt/internal/sip/sipbody"
	"github.com/mcptt-go/mcptt/internal/sip/sipua"
	"github.com/mcptt-go/mcptt/onnet/internal/request"
	"github.com/mcptt-go/mcptt/ptt"
)

// SessionIdentity returns the URI by which the server knows the call (4.5), or "".
func (l *leg) SessionIdentity() string {
	if !l.is(active) {
		return ""
	}
	identity := l.bearer.Target()
	if s := l.session(); s != nil {
		identity = s.call.identity
	}
	if namesServer(identity, l.PSI) || namesServer(identity, l.SessionPSI) {
		return ""
	}
	return identity
}

// namesServer is true where a server has given its own name or address in place of a
// call's. A request to that would start a call.
func namesServer(identity, psi string) bool {
	uri, _ := sipua.ParseURI(identity)
	server, _ := sipua.ParseURI(psi)
	_, isGRUU := uri.Params.Get("gr")
	return identity == psi || (!isGRUU && (uri.User == "" || uri.User == server.User))
}

// Rejoin asks, once, for a place in a call that is already running: by REFER on a free session
// (10.1.1.2.4.2), or else by INVITE (10.1.1.2.4.1). A chat without an identity is named by its
// group, since joining one calls nobody (10.1.2.2.1.1).
func (c *Calls) Rejoin(now time.Time, kind ptt.Kind, group ptt.GroupID, identity string) (core.Leg, error) {
	with := party{kind: kind, target: ptt.Target(group)}
	_, err := sipua.ParseURI(identity)
	switch {
	case err != nil && (kind != ptt.KindChat || identity != ""):
		return nil, errors.New("the server had given the call no session identity")
	case !c.config.Account.Authorised():
		return nil, c.config.Account.Unavailable()
	case c.groupLeg(with) != nil || !c.hasRoom(kind, ptt.PriorityNormal):
		return nil, fmt.Errorf("%w: no room for another %s call on the network", ptt.ErrLimit, kind)
	}
	if err := c.config.checkGroupKey(now, with); err != nil {
		return nil, err
	}
	l := c.newLeg(now, with, nil, ptt.PriorityNormal)
	l.status.LateEntry, l.deadline = true, now.Add(setupTimeout)
	l.rejoins = identity
	l.placements = maxPlacements - 1 // whoever asks has tries of their own
	l.move(placed, input{now: now})
	return l, nil
}

// rejoinReferTo is the call's identity, with the body of the INVITE that the server is to make.
func (l *leg) rejoinReferTo(body sipbody.Body) string {
	identity, _, _ := strings.Cut(l.rejoins, "?")
	body.Info.RequestURI = l.status.Target
	return (&sipbody.Entry{Target: ptt.Target(identity), Body: body}).ReferTo()
}

// noteRival keeps the identity of an invitation that a rejoin has had to refuse. If the call
// that we ask for is over, that one is the group's, and the server will not invite us twice.
func (l *leg) noteRival(invitation *bearer) {
	identity := invitation.Target()
	if l.rejoins != "" && invitation.session == nil && identity != l.rejoins && !namesServer(identity, l.PSI) && !namesServer(identity, l.SessionPSI) {
		l.rival = identity
	}
}

// isOver reports that the server no longer has the call that a rejoin names.
func (l *leg) isOver(result request.Result) bool {
	return l.rejoins != "" && result.Status() == sip.StatusNotFound && !result.Forgotten()
}

// explain returns why the request for a call has failed.
func (l *leg) explain(result request.Result) error {
	switch {
	case l.isOver(result):
		return fmt.Errorf("%w: the call is over (%w)", ptt.ErrNotFound, result.Err)
	case l.rejoins != "":
		return result.Classed()
	}
	return l.explainRefusal(result)
}
