package lab

import (
	"context"
	"errors"
	"log/slog"
	"strings"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/mcptt-go/mcptt/internal/sip/sessiondesc"
	"github.com/mcptt-go/mcptt/internal/sip/sipbody"
	"github.com/mcptt-go/mcptt/internal/sip/sipsec"
	"github.com/mcptt-go/mcptt/internal/sip/sipua"
	"github.com/mcptt-go/mcptt/ptt"
)

const (
	icsi        = "urn:urn-7:3gpp-service.ims.icsi.mcptt"
	mcpttTag    = ";+g.3gpp.mcptt"
	icsiTag     = `;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt"`
	allowed     = "INVITE, ACK, CANCEL, BYE, UPDATE, OPTIONS, REGISTER, PUBLISH, SUBSCRIBE, REFER, MESSAGE"
	maxLifetime = time.Hour // of a registration, a publication or a subscription
)

// The warnings of TS 24.379 clause 4.4 that the lab gives.
var (
	warnNotAllowed     = sipua.Warning{Code: 100, Text: "function not allowed due to the user profile"}
	warnNotAuthorised  = sipua.Warning{Code: 101, Text: "user authorisation failed"}
	warnTooManyGroups  = sipua.Warning{Code: 102, Text: "too many simultaneous affiliations"}
	warnTooManyCalls   = sipua.Warning{Code: 103, Text: "maximum simultaneous MCPTT group calls reached"}
	warnNoPrivateCalls = sipua.Warning{Code: 107, Text: "user not authorised to make private calls"}
	warnDeclined       = sipua.Warning{Code: 110, Text: "user declined the call invitation"}
	warnNotMember      = sipua.Warning{Code: 116, Text: "user is not part of the MCPTT group"}
	warnIsPrearranged  = sipua.Warning{Code: 117, Text: "the group's call is a prearranged call"}
	warnIsChat         = sipua.Warning{Code: 118, Text: "the group's call is a chat call"}
	warnCallFull       = sipua.Warning{Code: 122, Text: "too many participants"}
	warnJoined         = sipua.Warning{Code: 123, Text: "MCPTT session already exists"}
	warnNoAutomatic    = sipua.Warning{Code: 125, Text: "user not authorised to ask for automatic commencement"}
	warnNoManual       = sipua.Warning{Code: 126, Text: "user not authorised to ask for manual commencement"}
	warnNotCallable    = sipua.Warning{Code: 127, Text: "user not authorised to be called in a private call"}
	warnNotAuthentic   = sipua.Warning{Code: 136, Text: "authentication of the MIKEY-SAKKE I_MESSAGE failed"}
	warnUnknownUser    = sipua.Warning{Code: 141, Text: "user unknown to the participating function"}
	warnNoForcing      = sipua.Warning{Code: 143, Text: "not authorised to force auto answer"}
	warnNoTarget       = sipua.Warning{Code: 145, Text: "unable to determine called party"}
	warnNoAnswerMode   = sipua.Warning{Code: 146, Text: "the called user has published no settings"}
	warnBadCombination = sipua.Warning{Code: 150, Text: "invalid combination of indicators"}
	warnUnknownGroup   = sipua.Warning{Code: 163, Text: "the group does not exist"}
)

// request is an incoming request with its bodies read.
type request struct {
	*sipua.Incoming
	identity string
	body     sipbody.Body
	upload   upload
	// offer is the request's SDP or, in a REFER, its entry's.
	offer *sessiondesc.Description
}

// reply is the answer to a request.
type reply struct {
	sipua.Response
	// then runs on the loop once the response is sent and, for an INVITE, acknowledged.
	then func(now time.Time)
	// session is ended if its 2xx is never acknowledged.
	session *session
	// caller, if set, is an on-demand call whose answers are still to come.
	caller *leg
}

func status(code int, headers ...sip.Header) reply {
	return reply{Response: sipua.Response{Status: code, Headers: headers}}
}

func (s *Server) warn(code int, warning sipua.Warning) reply {
	return status(code, warning.Header(s.Addr().String()))
}

func badRequest(reason string) reply {
	return reply{Response: sipua.Response{Status: 400, Reason: reason}}
}

func (s *Server) serve(message *sip.Request, tx sip.ServerTransaction) {
	identity, id, heard := "", ptt.UserID(""), false
	if from := message.From(); from != nil {
		identity = addressOfRecord(from.Address)
	}
	s.loop.Do(func(time.Time) {
		id = ptt.UserID(identity)
		if u := s.users[identity]; u != nil {
			id = u.id
		}
		if heard = s.reaches(id); heard {
			s.running.Add(1)
		}
	})
	if !heard {
		return
	}
	defer s.running.Done()
	brought, err := s.openUpload(message, identity, id)
	if err != nil {
		s.refuseUpload(message, tx, identity, err)
		return
	}
	defer s.dropUpload(identity, brought)
	in := s.agent.Receive(message, tx)
	if in == nil {
		return
	}
	r := &request{Incoming: in, identity: identity, upload: brought}
	answer, ok := s.readBodies(r)
	s.loop.Do(func(now time.Time) {
		if heard = !s.closed; heard && ok {
			answer = s.dispatchKeyed(now, r)
		}
		if answer.Status >= 400 && (answer.Status != sipua.StatusBadEvent || r.event() != "reg") { // which every client tries
			s.log(slog.LevelWarn, "refused", "method", r.Method, "from", identity, "status", answer.Status, "why", answer.why())
		}
	})
	switch {
	case answer.caller != nil:
		s.answerCaller(r, answer.caller)
	case heard:
		s.respond(r, answer)
	}
}

func (r reply) why() string {
	for _, header := range r.Headers {
		if header.Name() == "Warning" {
			return sipua.ParseWarning(header.Value()).Text
		}
	}
	if r.Reason != "" {
		return r.Reason
	}
	return sipua.ReasonPhrase(r.Status)
}

func (s *Server) respond(r *request, answer reply) {
	err := r.Respond(s.ctx, answer.Response)
	if answer.then == nil && (err == nil || answer.session == nil) {
		return
	}
	s.loop.Do(func(now time.Time) {
		switch {
		case s.closed:
		case err != nil && answer.session != nil:
			s.hangUp(now, answer.session)
		default:
			answer.then(now)
		}
	})
}

func (s *Server) readBodies(r *request) (refusal reply, ok bool) {
	err := r.Unopened
	if err == nil {
		r.body, err = sipbody.Parse(sipua.Value(r.Request, "Content-Type"), r.Body())
	}
	if err != nil {
		if warning, is := sipsec.WarningFor(err); is {
			return status(403, warning.Header(s.Addr().String()), s.explain(err)), false
		}
		code, _ := sipbody.Status(err)
		return status(code, s.explain(err)), false
	}
	text := r.body.SDP
	if list := r.body.List; r.Method == sip.REFER && list != nil && len(list.Entries) > 0 {
		text = list.Entries[0].Body.SDP
	}
	if text != nil {
		r.offer, err = sessiondesc.Parse(text)
	}
	switch {
	case errors.Is(err, sessiondesc.ErrNotAcceptable):
		return status(488, s.explain(err)), false
	case err != nil:
		return status(400, s.explain(err)), false
	}
	return reply{}, true
}

// explain tells a client's author what was wrong.
func (s *Server) explain(err error) sip.Header {
	text := strings.NewReplacer(`"`, "'", `\`, "/").Replace(err.Error())
	return sipua.Header("Warning", "399 "+s.Addr().String()+` "`+strings.ToValidUTF8(text[:min(len(text), 200)], "")+`"`)
}

func (s *Server) dispatch(now time.Time, r *request) reply {
	u := s.users[r.identity]
	if u != nil && u.missedCall {
		u.missedCall = false
		s.loop.Later(func(now time.Time) { s.bringInLate(now, u) })
	}
	switch {
	case r.Method == sip.CANCEL: // one that matches its INVITE never gets here
		return status(481)
	case r.Method == sip.SUBSCRIBE && r.event() == "xcap-diff" && (s.config.System != nil || s.keyedGroup(r) != ""):
		return s.follow(now, u, r)
	case r.Method == sip.SUBSCRIBE && r.event() == "conference":
		return s.attend(now, u, r)
	case r.isOfAliases(u):
		return s.serveAliases(now, u, r)
	case sipua.ToTag(r.Request) != "" && r.Method == sip.SUBSCRIBE:
		return s.resubscribe(now, u, r)
	case sipua.ToTag(r.Request) != "" && r.Method != sip.REGISTER && r.Method != sip.PUBLISH:
		return s.inDialog(now, r)
	case r.Method == sip.OPTIONS:
		return status(200, sipua.Header("Allow", allowed))
	case !validID(r.identity):
		return badRequest("Bad From")
	case r.Method == sip.REGISTER:
		return s.register(now, r)
	case r.Method == sip.SUBSCRIBE && r.event() != "presence" && s.config.System != nil:
		return status(sipua.StatusBadEvent, sipua.Header("Allow-Events", "presence, conference, xcap-diff"))
	case r.Method == sip.SUBSCRIBE && r.event() != "presence":
		return status(sipua.StatusBadEvent, sipua.Header("Allow-Events", "presence, conference"))
	case r.Method == sip.PUBLISH && r.event() == "poc-settings":
		return s.publishSettings(now, r)
	}
	var procedure func(time.Time, *user, *request) reply
	switch r.Method {
	case sip.PUBLISH:
		procedure = s.publishAffiliation
	case sip.SUBSCRIBE:
		procedure = s.subscribe
	case sip.INVITE:
		procedure = s.invited
	case sip.MESSAGE:
		procedure = s.message
	case sip.REFER:
		return s.refer(now, r)
	case sip.BYE, sip.UPDATE, sip.NOTIFY:
		return status(481)
	default:
		return status(405, sipua.Header("Allow", allowed))
	}
	if u == nil || !u.authorised() {
		return s.warn(404, warnUnknownUser)
	}
	return procedure(now, u, r)
}

func (r *request) event() string {
	event, _ := sipua.SplitParams(sipua.Value(r.Request, "Event"))
	return strings.ToLower(event)
}

// lifetime returns the Expires to grant.
func (r *request) lifetime() time.Duration {
	if asked, ok := sipua.Seconds(r.Request, "Expires"); ok {
		return min(asked, maxLifetime)
	}
	return maxLifetime
}

func (r *request) proxied() bool { return len(sipua.List(r.Request, "Via")) > 1 }

// returnHop leads back to the sender: the way the request came, unless it came
// on TCP only because it was large (RFC 3261 18.1.1). u is nil for a stranger.
func (r *request) returnHop(u *user) sipua.Hop {
	hop := sipua.SourceHop(r.Request)
	if contacts := sipua.Contacts(r.Request); hop.Transport == sipua.TCP && len(contacts) > 0 && !r.proxied() {
		uri, _ := sipua.ParseURI(contacts[0].URI)
		if wanted, err := uri.Hop(); err == nil && wanted.Transport == sipua.UDP {
			hop.Transport, hop.Port = sipua.UDP, wanted.Port
			if u != nil && u.contact == contacts[0].URI && u.hop.Transport == sipua.UDP && u.hop.Host == hop.Host {
				return u.hop // behind a NAT, the port in Contact is not the one outside
			}
		}
	}
	return hop
}

// newDialog starts the dialog that our 2xx confirms.
func (r *request) newDialog(u *user) *sipua.Dialog {
	dialog := r.NewDialog()
	if sipua.Value(r.Request, "Record-Route") == "" && !r.proxied() {
		dialog.SetHop(r.returnHop(u))
	}
	return dialog
}

func addressOfRecord(uri sip.Uri) string {
	if uri.Host == "" {
		return uri.String()
	}
	return "sip:" + uri.User + "@" + strings.ToLower(uri.Host)
}

func validID[ID ~string](id ID) bool {
	return sipua.CheckID(string(id)) == nil && len(id) <= maxIDLength
}

// uri returns an address of ours.
func (s *Server) uri(name string) string { return "sip:" + name + "@" + s.Addr().String() }

func contact(uri string) sip.Header {
	return sipua.Header("Contact", "<"+uri+">"+mcpttTag+icsiTag+";isfocus")
}

// serviceHeaders mark a request to a client as MCPTT's.
func serviceHeaders(more ...sip.Header) []sip.Header {
	return append([]sip.Header{
		sipua.Header("Accept-Contact", "*"+mcpttTag+";require;explicit"),
		sipua.Header("Accept-Contact", "*"+icsiTag+";require;explicit"),
		sipua.Header("P-Asserted-Service", icsi),
	}, more...)
}

// dialogWith starts a dialog towards a user. It sends nothing.
func (s *Server) dialogWith(u *user) *sipua.Dialog {
	dialog := s.agent.NewDialog(sipua.Addressing{From: s.uri("mcptt"), To: u.identity, Target: u.contact})
	dialog.SetHop(u.hop)
	return dialog
}

// outcome is how a request of ours ended.
type outcome struct {
	// status is 408 if there was no response.
	status   int
	response *sip.Response
	answer   *sessiondesc.Description
}

func (o outcome) ok() bool { return o.status/100 == 2 }

// dialogLost follows RFC 3261 12.2.1.2.
func (o outcome) dialogLost() bool { return o.status == 408 || o.status == 481 }

// send runs a transaction off the loop, and then done on it. The body is for a
// request that has none yet.
func (s *Server) send(to *user, dialog *sipua.Dialog, request sipua.Request, body sipbody.Body, done func(time.Time, outcome)) {
	if s.closed {
		return
	}
	if s.transactions >= maxTransactions {
		s.loop.Later(func(now time.Time) { done(now, outcome{status: 503}) })
		return
	}
	s.transactions++
	s.running.Go(func() {
		if request.Body == nil {
			request.ContentType, request.Body = body.Marshal()
		}
		result := s.transact(to, dialog, request)
		s.loop.Do(func(now time.Time) {
			if s.transactions--; !s.closed {
				done(now, result)
			}
		})
	})
}

func (s *Server) transact(to *user, dialog *sipua.Dialog, request sipua.Request) outcome {
	// A client that rings for ever must not hold a transaction for ever.
	ctx, stop := context.WithTimeout(s.ctx, answerWait+2*sip.Timer_B)
	defer stop()
	if !s.awaitCoverage(to, request.Cancel) {
		return outcome{status: 408}
	}
	request.Forked = func(unwanted *sipua.Dialog) {
		s.loop.Do(func(time.Time) {
			s.send(to, unwanted, sipua.Request{Method: sip.BYE}, sipbody.Body{}, func(time.Time, outcome) {})
		})
	}
	response, err := dialog.Do(ctx, request)
	if refused, is := errors.AsType[*sipua.GuardError](err); is && refused.Status == 0 {
		s.loop.Do(func(time.Time) {
			s.log(slog.LevelWarn, "not sent", "method", request.Method, "to", to.id, "why", refused.Err)
		})
	}
	if err != nil {
		return outcome{status: 408}
	}
	result := outcome{status: response.StatusCode, response: response}
	if body, _ := sipbody.Parse(sipua.Value(response, "Content-Type"), response.Body()); body.SDP != nil {
		result.answer, _ = sessiondesc.Parse(body.SDP) // an unreadable answer counts as none
	}
	return result
}

// awaitCoverage holds a request back during a freeze or a cut, for as long as
// its retransmissions would have gone on.
func (s *Server) awaitCoverage(to *user, cancel <-chan struct{}) bool {
	giveUp := time.After(sip.Timer_B)
	for {
		var mended chan struct{}
		s.loop.Do(func(time.Time) {
			if !s.reaches(to.id) {
				mended = s.mended
			}
		})
		if mended == nil {
			return true
		}
		select {
		case <-mended:
			continue
		case <-giveUp:
		case <-cancel:
		case <-s.ctx.Done():
		}
		return false
	}
}
