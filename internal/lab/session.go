package lab

import (
	"bytes"
	"cmp"
	"log/slog"
	"math/rand/v2"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/mcptt-go/mcptt/internal/core"
	"github.com/mcptt-go/mcptt/internal/sip/sessiondesc"
	"github.com/mcptt-go/mcptt/internal/sip/sipbody"
	"github.com/mcptt-go/mcptt/internal/sip/sipua"
	"github.com/mcptt-go/mcptt/media"
	"github.com/mcptt-go/mcptt/ptt"
)

// The session timer of RFC 4028.
const (
	minInterval     = 90 * time.Second
	defaultInterval = 30 * time.Minute
)

// sessionPrefix starts the user part of a pre-established session's URI.
const sessionPrefix = "pes-"

// session is an INVITE dialog with its media: a pre-established session, or the
// dialog of one on-demand call.
type session struct {
	user   *user
	dialog *sipua.Dialog
	// uri is our Contact: the session's own name, or else its call's.
	uri            string
	preEstablished bool
	// ready is set while a pre-established session may be given a call.
	ready, ended bool
	// direct is set where no proxy stands between us and the client.
	direct bool
	leg    *leg
	// inviting is set while a re-INVITE of ours is unanswered.
	inviting bool
	// Until the client's ACK, an INVITE that names the session could overtake the
	// 200 that sets it up, and is held.
	unconfirmed bool
	held        func()

	interval  time.Duration
	weRefresh bool
	timer     *core.Alarm

	// ours is the description that we last sent, and text its wire form.
	ours    *sessiondesc.Description
	text    []byte
	formats []media.Format
	// floor is what the client asks for, for calls that do not say otherwise.
	floor sessiondesc.Floor
	// described are the client's addresses in SDP; ICE may move peer elsewhere.
	described, peer [streams]netip.AddrPort
	icePassword     string
	// askedSSRC is our mc_floor_ssrc. We never send under it.
	askedSSRC media.SSRC

	latching
	callControl
}

func (u *user) idleSession() *session {
	for _, session := range slices.Backward(u.sessions) {
		if session.ready && session.leg == nil && !session.inviting {
			return session
		}
	}
	return nil
}

// hasRoom reports whether a user may have one more session or invitation.
func (s *Server) hasRoom(u *user) bool {
	return len(s.sessions) < maxSessions && len(u.sessions) < maxUserSessions && len(u.legs) < maxUserSessions
}

func (s *Server) newSession(u *user, dialog *sipua.Dialog, uri string) *session {
	session := &session{user: u, dialog: dialog, uri: uri, interval: defaultInterval, icePassword: sipua.NewToken() + sipua.NewToken()}
	session.askedSSRC = 1 + rand.N[media.SSRC](1<<32-1)
	session.timer = s.loop.NewAlarm(func(now time.Time) {
		if session.weRefresh {
			s.refresh(session)
		} else {
			s.hangUp(now, session)
		}
	})
	session.retry = s.loop.NewAlarm(func(now time.Time) { s.repeatCallControl(now, session) })
	s.sessions[dialog.LocalTag()], u.sessions = session, append(u.sessions, session)
	return session
}

// acceptSession makes the session that an INVITE asks for.
func (s *Server) acceptSession(now time.Time, u *user, r *request, uri string) *session {
	dialog := r.newDialog(u)
	session := s.newSession(u, dialog, cmp.Or(uri, s.uri(sessionPrefix+dialog.LocalTag())))
	session.preEstablished, session.direct = uri == "", !r.proxied()
	session.takeTimer(now, r)
	s.answerOffer(session, r.offer, r.offer.Control.Floor.ImplicitRequest)
	return session
}

// invited sorts an INVITE outside any dialog. One for a pre-established session
// (TS 24.379 8.2.2) has no mcptt-info, so any PSI serves for both kinds.
func (s *Server) invited(now time.Time, u *user, r *request) reply {
	switch {
	case r.offer == nil:
		return status(488)
	case r.intervalTooSmall():
		return intervalRefusal()
	case !s.hasRoom(u):
		return s.warn(486, warnTooManyCalls)
	case r.body.Info != nil || strings.HasPrefix(r.Recipient.User, callPrefix):
		return s.callOnDemand(now, u, r)
	case !r.offer.HasControl():
		return status(488)
	}
	session := s.acceptSession(now, u, r, "")
	session.ready, session.unconfirmed = true, true // the client may count on it before we have read its ACK
	answer := session.accepted(r, true)
	answer.then = func(now time.Time) {
		session.confirm()
		s.bringInLate(now, u)
	}
	return answer
}

func (session *session) confirm() {
	held := session.held
	if session.unconfirmed, session.held = false, nil; held != nil {
		held()
	}
}

// accepted is the 200 to an INVITE or UPDATE.
func (session *session) accepted(r *request, withSDP bool) reply {
	answer := status(200, contact(session.uri), sipua.Header("Allow", allowed), sipua.Header("Supported", "timer, norefersub"))
	if sipua.HasToken(r.Request, "Supported", "timer") {
		answer.Headers = append(answer.Headers, sipua.Header("Require", "timer"), session.expires(!session.weRefresh))
	}
	if withSDP {
		answer.ContentType, answer.Body = sipbody.TypeSDP, session.text
	}
	if r.IsInvite() {
		answer.session = session
	}
	return answer
}

func (s *Server) inDialog(now time.Time, r *request) reply {
	session := s.sessions[sipua.ToTag(r.Request)]
	switch {
	case s.closing[sipua.ToTag(r.Request)] && (r.Method == sip.OPTIONS || r.Method == sip.BYE):
		return status(200) // a 481 ahead of our BYE would look like a restart
	case session == nil || !session.dialog.Matches(r.Request):
		return status(481)
	case r.Method == sip.OPTIONS: // kept out of the order, since it may overtake a request that matters
		if session.direct {
			session.dialog.SetHop(r.returnHop(session.user))
		}
		s.resumeDisconnect(now, session)
		return status(200)
	case r.Method == sip.BYE:
		switch l := session.leg; {
		case l == nil:
		case session.preEstablished && l.state == connecting:
			// The BYE has crossed our Connect, so it says nothing of the call.
			l.user.lateEntry.Set(now.Add(sessionWait))
		default:
			l.call.excuse(l.user)
			l.user.lastBye, l.user.byeCall = now, l.call.name
		}
		s.endSession(now, session)
		return status(200)
	case !session.dialog.InOrder(r.Incoming):
		return status(500)
	case r.Method == sip.REFER:
		return s.referOn(now, session, r)
	case r.Method != sip.INVITE && r.Method != sip.UPDATE:
		return status(405, sipua.Header("Allow", allowed))
	}
	return s.modify(now, session, r)
}

// modify serves a refresh, a change of media and a change of priority.
func (s *Server) modify(now time.Time, session *session, r *request) reply {
	l, info := session.leg, r.body.Info
	if session.direct {
		session.dialog.SetHop(r.returnHop(session.user))
	}
	switch {
	case session.ours == nil || session.inviting && (r.IsInvite() || r.offer != nil):
		return status(491)
	case r.intervalTooSmall():
		return intervalRefusal()
	case r.offer != nil && session.preEstablished && !r.offer.HasControl():
		return status(488)
	case info != nil && l == nil:
		return status(403) // a change to a call that has just ended
	case info != nil:
		if refusal, ok := s.checkChange(l, info); !ok {
			return refusal
		}
	}
	session.takeTimer(now, r)
	// Only an upgrade can ask for the floor (TS 24.380 14.2.5).
	talk := r.offer != nil && r.offer.Control.Floor.ImplicitRequest && info != nil && priorityOf(info) != ptt.PriorityNormal
	if r.offer != nil {
		s.answerOffer(session, r.offer, talk || l == nil)
	}
	if info != nil {
		s.change(now, l, info, r.body.Location)
	}
	answer := session.accepted(r, r.IsInvite() || r.offer != nil)
	if talk {
		answer.then = func(now time.Time) { s.requestFloor(now, l) }
	}
	return answer
}

func (r *request) intervalTooSmall() bool {
	interval, ok := sipua.Seconds(r.Request, "Session-Expires")
	return ok && interval < minInterval
}

func intervalRefusal() reply {
	return status(422, sipua.Header("Min-SE", sipua.FormatSeconds(minInterval)))
}

// takeTimer is RFC 4028 9: the client refreshes unless it cannot, or asks us to.
func (session *session) takeTimer(now time.Time, r *request) {
	session.weRefresh = session.readTimer(r.Request) == "uas" || !sipua.HasToken(r.Request, "Supported", "timer")
	session.restartTimer(now)
}

func (session *session) readTimer(message sip.Message) (refresher string) {
	if interval, ok := sipua.Seconds(message, "Session-Expires"); ok {
		session.interval = max(interval, minInterval)
	}
	_, params := sipua.SplitParams(sipua.Value(message, "Session-Expires"))
	refresher, _ = params.Get("refresher")
	return strings.ToLower(refresher)
}

func (session *session) restartTimer(now time.Time) {
	if session.weRefresh {
		session.timer.Set(now.Add(session.interval / 2))
	} else {
		session.timer.Set(now.Add(session.interval))
	}
}

func (session *session) expires(clientOfTransactionRefreshes bool) sip.Header {
	refresher := ";refresher=uas"
	if clientOfTransactionRefreshes {
		refresher = ";refresher=uac"
	}
	return sipua.Header("Session-Expires", sipua.FormatSeconds(session.interval)+refresher)
}

// request starts an INVITE or UPDATE of ours.
func (session *session) request(method sip.RequestMethod, headers ...sip.Header) sipua.Request {
	return sipua.Request{Method: method, Headers: append(headers,
		contact(session.uri), sipua.Header("Supported", "timer"), session.expires(session.weRefresh))}
}

// answered takes the client's 2xx to a request of ours.
func (session *session) answered(now time.Time, response *sip.Response) {
	session.weRefresh = session.readTimer(response) != "uas"
	session.restartTimer(now)
}

// refresh also finds out whether the client still has the session.
func (s *Server) refresh(session *session) {
	if session.dialog.RemoteTag() == "" {
		return
	}
	s.send(session.user, session.dialog, session.request(sip.UPDATE), sipbody.Body{}, func(now time.Time, result outcome) {
		switch {
		case session.ended:
		case result.dialogLost():
			s.hangUp(now, session)
			session.user.lateEntry.Set(now.Add(sessionWait))
		case result.ok():
			session.answered(now, result.response)
		case session.weRefresh:
			session.restartTimer(now)
		}
	})
}

// hangUp ends a session from our side.
func (s *Server) hangUp(now time.Time, session *session) {
	if !session.ended && session.dialog.RemoteTag() != "" {
		s.sendBye(session)
	}
	s.endSession(now, session)
}

func (s *Server) sendBye(session *session) {
	tag := session.dialog.LocalTag()
	s.closing[tag] = true
	s.send(session.user, session.dialog, sipua.Request{Method: sip.BYE}, sipbody.Body{}, func(time.Time, outcome) { delete(s.closing, tag) })
}

func (s *Server) endSession(now time.Time, session *session) {
	if session.ended {
		return
	}
	session.ended, session.ready = true, false
	session.confirm() // what was held must still come to an outcome
	session.timer.Stop()
	session.retry.Stop()
	s.expect(session, nil)
	for kind := range streams {
		s.setPeer(session, kind, netip.AddrPort{})
	}
	delete(s.sessions, session.dialog.LocalTag())
	session.user.sessions = without(session.user.sessions, session)
	if session.leg != nil {
		s.leave(now, session.leg, ending{})
	}
}

func (s *Server) local(session *session) sessiondesc.Local {
	local := sessiondesc.Local{
		Address:   s.Addr().Addr(),
		AudioPort: s.port(voice), RTCPPort: s.port(reports), ControlPort: s.port(control),
		Codecs: []media.Codec{s.config.Codec},
		Floor:  sessiondesc.Floor{Queueing: true, FloorSSRC: &session.askedSSRC},
	}
	if !s.config.NoICE {
		local.Ufrag, local.Password = session.dialog.LocalTag(), session.icePassword
	}
	return local
}

// answerOffer keeps every format that both sides have, with the server's codec
// first: that is the one the client sends, and it can receive the rest.
func (s *Server) answerOffer(session *session, offer *sessiondesc.Description, implicitRequest bool) {
	local := s.local(session)
	local.Floor.ImplicitRequest = implicitRequest
	answer := sessiondesc.Answer(offer, local)
	answer.ICELite = answer.Audio.ICE.Ufrag != ""
	if session.leg == nil || !session.preEstablished {
		session.floor = offer.Control.Floor
	}
	session.describe(answer)
	s.takeMedia(session, offer, answer.Audio.Formats)
}

// describe makes d our description, under a new version if it differs (RFC 3264 8).
func (session *session) describe(d *sessiondesc.Description) {
	d.Origin = sessiondesc.Origin{SessionID: uint64(rand.Uint32()), Version: 1}
	if session.ours != nil {
		d.Origin = session.ours.Origin
	}
	text, _ := d.Marshal() // It holds our own values, and those that Parse has checked.
	if session.ours != nil && !bytes.Equal(text, session.text) {
		d.Origin.Version++
		text, _ = d.Marshal()
	}
	session.ours, session.text = d, text
}

// takeAnswer reports whether the client's answer to our offer can carry a call.
func (s *Server) takeAnswer(session *session, answer *sessiondesc.Description) bool {
	if answer == nil {
		return false
	}
	agreed, err := sessiondesc.Accept(session.ours, answer)
	if err != nil {
		return false
	}
	if !session.preEstablished {
		session.floor = agreed.Control.Floor
	}
	s.takeMedia(session, agreed, agreed.Audio.Formats)
	return true
}

func (s *Server) takeMedia(session *session, theirs *sessiondesc.Description, formats []media.Format) {
	if session.formats == nil && formats[0].Codec != s.config.Codec {
		s.log(slog.LevelWarn, "this client may not hear the others, nor they it: the lab does not transcode, so set --codec to suit all",
			"user", session.user.id, "sends", formats[0].Codec, "codec", s.config.Codec)
	}
	session.formats = formats
	s.expect(session, theirs)
	for kind, address := range [streams]netip.AddrPort{theirs.Audio.Addr, theirs.Audio.RTCPAddr(), theirs.Control.Addr} {
		// A nomination can overtake the first answer.
		nominated := !session.described[kind].IsValid() && session.peer[kind].IsValid()
		if address != session.described[kind] && !nominated && !s.takenByAnother(session.user, stream(kind), address) {
			s.setPeer(session, stream(kind), address)
		}
		session.described[kind] = address
	}
}
