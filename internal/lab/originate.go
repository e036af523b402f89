package lab

import (
	"cmp"
	"net/url"
	"strings"
	"time"

	"github.com/mcptt-go/mcptt/internal/sip/sessiondesc"
	"github.com/mcptt-go/mcptt/internal/sip/sipbody"
	"github.com/mcptt-go/mcptt/internal/sip/sipua"
	"github.com/mcptt-go/mcptt/ptt"
)

// order is what a caller asks for, by REFER or by INVITE.
type order struct {
	info     *sipbody.Info
	location *sipbody.Location
	target   ptt.Target
	// commencement is empty to leave it to the callee.
	commencement ptt.Commencement
	// asksAutomatic is a wish that the callee's setting overrules.
	asksAutomatic  bool
	talk           bool
	noFloorControl bool
	keyMessage     []byte
	// offersSRTP is for a call on demand. A session's SDP says nothing of the call.
	offersSRTP bool
}

func newOrder(target ptt.Target, body sipbody.Body, header func(name string) string) order {
	o := order{info: cmp.Or(body.Info, &sipbody.Info{}), location: body.Location, target: target}
	mode := func(name string) string {
		value, _ := sipua.SplitParams(header(name))
		return strings.ToLower(value)
	}
	switch {
	case mode("Priv-Answer-Mode") == "auto":
		o.commencement = ptt.Forced
	case mode("Answer-Mode") == "manual":
		o.commencement = ptt.Manual
	case mode("Answer-Mode") == "auto":
		o.asksAutomatic = true
	}
	return o
}

func (o *order) takeOffer(offer *sessiondesc.Description) {
	floor := offer.Control.Floor
	o.talk, o.keyMessage, o.noFloorControl = floor.ImplicitRequest, offer.KeyMgmt, floor.NoFloorControl || !offer.HasControl()
}

// refer finds the pre-established session that a REFER outside any dialog names.
func (s *Server) refer(now time.Time, r *request) reply {
	session := s.sessions[strings.TrimPrefix(r.Recipient.User, sessionPrefix)]
	// Clients disagree on which tag is local, so only the Call-ID is compared.
	callID, _ := sipua.SplitParams(sipua.Value(r.Request, "Target-Dialog"))
	if session == nil || session.user.identity != r.identity || callID != "" && callID != session.dialog.CallID() {
		return status(481)
	}
	return s.referOn(now, session, r)
}

// referOn starts or leaves a call (TS 24.379 10.1.1.3.1.2, 11.1.1.3.1.2 and 6.3.2.1.7).
func (s *Server) referOn(now time.Time, session *session, r *request) reply {
	if !session.preEstablished {
		return status(481)
	}
	answer := status(200, sipua.Header("Refer-Sub", "false"))
	referTo := sipua.AddressURI(sipua.Value(r.Request, "Refer-To"))
	if label, ok := strings.CutPrefix(referTo, "cid:"); ok {
		return s.callByReference(now, session, r, label, answer)
	}
	if !strings.Contains(strings.ToLower(referTo), ";method=") {
		return s.rejoinByReference(now, session, referTo, answer)
	}
	uri, err := sipua.ParseURI(referTo)
	if method, _ := uri.Params.Get("method"); err != nil || !strings.EqualFold(method, "BYE") {
		return badRequest("Bad Refer-To")
	}
	// A client that has had no Connect names the session instead of the call.
	if l := session.leg; l != nil && (uri.User == l.call.name || sipua.SameAddress(referTo, session.uri)) {
		l.call.excuse(l.user)
		s.leave(now, l, ending{})
	}
	return answer
}

func (s *Server) callByReference(now time.Time, session *session, r *request, label string, answer reply) reply {
	list := r.body.List
	if list == nil || len(list.Entries) != 1 {
		return s.warn(403, warnNoTarget)
	}
	label, _ = url.PathUnescape(label) // RFC 2392
	if label == "" || label != cmp.Or(list.ContentID, strings.Trim(sipua.Value(r.Request, "Content-ID"), "<>")) {
		return badRequest("Refer-To Names No Content-ID")
	}
	entry := &list.Entries[0]
	o := newOrder(entry.Target, entry.Body, entry.Header)
	o.talk, o.noFloorControl = session.floor.ImplicitRequest, session.floor.NoFloorControl
	floor := session.floor
	if r.offer != nil {
		o.takeOffer(r.offer)
		floor = r.offer.Control.Floor
	}
	return s.callOnSession(now, session, o, floor, answer)
}

func (s *Server) callOnSession(now time.Time, session *session, o order, floor sessiondesc.Floor, answer reply) reply {
	c, refusal := s.callFor(session.user, o)
	switch {
	case c == nil:
		return refusal
	case session.leg != nil && session.leg.call != c:
		return status(486)
	}
	session.settle()
	l := s.enter(now, c, session, o, floor)
	l.owedVerdict = priorityOf(o.info) != ptt.PriorityNormal
	answer.then = func(now time.Time) { s.proceed(now, l) }
	return answer
}

// callOnDemand starts or joins a call by INVITE (TS 24.379 10.1.1.3.1.1 and 11.1.1.3.1.1).
func (s *Server) callOnDemand(now time.Time, u *user, r *request) reply {
	o := newOrder("", r.body, func(name string) string { return sipua.Value(r.Request, name) })
	o.takeOffer(r.offer)
	o.offersSRTP = r.offer.Audio.Secure
	o.target = o.info.RequestURI
	if list := r.body.List; list != nil && len(list.Entries) == 1 {
		o.target = list.Entries[0].Target
	}
	if name := r.Recipient.User; strings.HasPrefix(name, callPrefix) {
		if refusal, ok := s.rejoin(u, name, &o); !ok {
			return refusal
		}
	}
	c, refusal := s.callFor(u, o)
	if c == nil {
		return refusal
	}
	l := s.enter(now, c, s.acceptSession(now, u, r, s.uri(c.name)), o, r.offer.Control.Floor)
	l.invite, l.replies = r, make(chan reply, 2) // one provisional and one final
	s.proceed(now, l)
	return reply{caller: l}
}

// answerCaller passes an on-demand caller the responses that the call yields.
func (s *Server) answerCaller(r *request, l *leg) {
	for {
		select {
		case answer := <-l.replies:
			if s.respond(r, answer); answer.Status >= 200 {
				return
			}
		case <-r.Cancelled():
			s.loop.Do(func(now time.Time) { s.endSession(now, l.session) })
			_ = r.Respond(s.ctx, sipua.Response{Status: 487}) // only awaits the ACK
			return
		case <-s.ctx.Done():
			return
		}
	}
}

// callFor returns the running call that an order joins, or a new one that is
// not yet recorded anywhere, or else a refusal.
func (s *Server) callFor(u *user, o order) (*call, reply) {
	kind := o.info.Kind()
	switch {
	case !u.authorised():
		return nil, s.warn(404, warnUnknownUser)
	case !validID(o.target):
		return nil, s.warn(403, warnNoTarget)
	case kind == "":
		return nil, badRequest("No Known session-type")
	case badCombination(kind, o.info):
		return nil, s.warn(403, warnBadCombination)
	case kind != ptt.KindPrivate && o.noFloorControl:
		return nil, status(488)
	}
	if refusal, ok := s.checkOrder(u, o); !ok {
		return nil, refusal
	}
	if kind != ptt.KindPrivate {
		return s.groupCallFor(u, o)
	}
	if o.info.CallToAlias == sipbody.True {
		return nil, s.redirect(u, ptt.AliasID(o.target))
	}
	callee := s.usersByID[ptt.UserID(o.target)]
	switch callee {
	case nil:
		return nil, s.warn(480, warnNoAnswerMode)
	case u:
		return nil, s.warn(403, warnNoTarget)
	}
	if s.denies(callee, ptt.AllowPrivateCallParticipation) {
		return nil, s.warn(403, warnNotCallable)
	}
	c := s.newCall(u, o)
	c.callee, c.keyMessage, c.commencement = callee, o.keyMessage, o.commencement
	c.calledAlias = callee.ifHeld(o.info.CalledAlias)
	return c, reply{}
}

func (s *Server) groupCallFor(u *user, o order) (*call, reply) {
	var c *call
	if g := s.groups[ptt.GroupID(o.target)]; g != nil {
		c = *g.slot(o.info.Kind())
	}
	switch {
	case c == nil:
		return s.newCall(u, o), reply{}
	case c.kind == ptt.KindBroadcast && c.caller != u:
		return nil, status(486)
	case c.kind == ptt.KindChat && o.info.Kind() != ptt.KindChat:
		return nil, s.warn(404, warnIsChat)
	case c.kind == ptt.KindGroup && o.info.Kind() != ptt.KindGroup:
		return nil, s.warn(404, warnIsPrearranged)
	case len(c.legs) >= maxCallMembers:
		return nil, s.warn(486, warnCallFull)
	}
	return c, reply{}
}
