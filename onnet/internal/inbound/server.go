// Package inbound takes the requests that are ours from the SIP stack, reads them
// off the loop, and sends the answers that the loop decides on.
package inbound

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/mcptt-go/mcptt/internal/core"
	"github.com/mcptt-go/mcptt/internal/sip/sessiondesc"
	"github.com/mcptt-go/mcptt/internal/sip/sipbody"
	"github.com/mcptt-go/mcptt/internal/sip/sipsec"
	"github.com/mcptt-go/mcptt/internal/sip/sipua"
	"github.com/mcptt-go/mcptt/onnet/internal/plane"
	"github.com/mcptt-go/mcptt/onnet/internal/proxy"
	"github.com/mcptt-go/mcptt/onnet/internal/report"
	"github.com/mcptt-go/mcptt/onnet/internal/request"
	"github.com/mcptt-go/mcptt/onnet/internal/task"
	"github.com/mcptt-go/mcptt/ptt"
)

const (
	// overtakeWait is how long a request is held back for a response of the same
	// peer that it may have overtaken.
	overtakeWait = 500 * time.Millisecond
	// maxPatientHandlers is how many requests may wait for an ACK at once. Beyond
	// it they are still answered, so a flood cannot keep an emergency call out.
	maxPatientHandlers = 128
)

// Server serves one user's requests. Set its exported fields before its first use.
type Server struct {
	Run    *task.Runner
	Report *report.Reporter
	Agent  *sipua.Agent
	Proxy  *proxy.Proxy
	Claims *Claims
	// Dispatch runs on the loop. It answers the request, holds it, or leaves it with
	// something that will answer it.
	Dispatch func(now time.Time, x *Exchange)
	// Refused runs on the loop, and hears of each request that is refused for its protection.
	Refused func(now time.Time, x *Exchange)

	answered answered
	queue    queue
	// lateAnswers is held by INVITEs without an offer, beyond maxPatientHandlers.
	lateAnswers places
}

// Take serves a request whose Call-ID is claimed, or that is new and for us, and
// reports whether it did. It runs on the stack's goroutine until the answer is out.
func (s *Server) Take(r *sip.Request, tx sip.ServerTransaction, isNew bool) bool {
	callID := sipua.CallID(r)
	load, entered := s.Claims.enter(callID, isNew)
	if !entered {
		return false
	}
	defer s.Claims.leave(callID, load)
	if !s.Proxy.Sent(r) {
		s.Report.Dropped(ptt.DropWrongSource)
		RespondStateless(r, tx, sip.StatusForbidden)
		return true
	}
	leaveQueue := func() {}
	if !r.IsAck() { // which never waits for the loop
		place := s.queue.join(r, isNew)
		if place == nil {
			s.Report.Dropped(ptt.DropOverLimit)
			shed(r, tx)
			return true
		}
		leaveQueue = sync.OnceFunc(place.free)
	}
	defer leaveQueue()
	defer s.answered.add(tx)
	if in := s.Agent.Receive(sipua.Mended(r), tx); in != nil {
		s.serve(in, load, leaveQueue)
	}
	return true
}

// Admits reports whether a packet or a connection from source is worth reading.
func (s *Server) Admits(source netip.Addr) bool {
	admitted := s.Proxy.HasAddress(source)
	if !admitted {
		s.Report.Dropped(ptt.DropWrongSource)
	}
	return admitted
}

// Trace reports a message that crossed the agent, in either direction.
func (s *Server) Trace(trace sipua.Trace) {
	if !trace.Remote.IsValid() {
		trace.Remote = s.Proxy.Address()
	}
	if !trace.Sent && sipua.Lapsed(trace.Message) {
		s.Report.Tolerated(ptt.LapseHeader)
	}
	s.Report.SIP(s.Agent.Address(), trace)
}

// RespondStateless answers a stranger's request, which must hold no memory.
func RespondStateless(r *sip.Request, tx sip.ServerTransaction, status int) {
	if r.IsAck() {
		return
	}
	response := sip.NewResponseFromRequest(r, status, sipua.ReasonPhrase(status), nil)
	response.AppendHeader(request.Allow)
	_ = tx.Respond(response) // the peer repeats a request whose answer is lost
	tx.Terminate()
}

// serve answers a request. load is as Claims.enter gave it.
func (s *Server) serve(in *sipua.Incoming, load int, leaveQueue func()) {
	ctx, stop := context.WithCancel(s.Run.Lifetime())
	defer stop()
	x := &Exchange{Incoming: in, replies: make(chan sipua.Response, 2)}
	refusal := s.parse(x)
	// The ACK of an INVITE without an offer brings the SDP answer, which may put a
	// protected call in clear. So it is waited for, or the INVITE is refused.
	answerInAck := refusal == nil && in.IsInvite() && x.Offer == nil
	switch crowded := load > maxPatientHandlers; {
	case crowded && answerInAck && s.lateAnswers.take(maxReserved):
		defer s.lateAnswers.free()
	case crowded && answerInAck:
		s.Report.Dropped(ptt.DropOverLimit)
		refusal = &sipua.Response{Status: sip.StatusInternalServerError, Headers: []sip.Header{sipua.Header("Retry-After", "1")}}
		stop()
	case crowded || load == 0:
		stop()
	}
	if refusal != nil {
		leaveQueue()
		_ = in.Respond(ctx, *refusal)
		return
	}
	s.Run.Do(func(now time.Time) { s.Dispatch(now, x) })
	if x.heldFor != nil {
		select {
		case <-x.heldFor:
		case <-time.After(overtakeWait):
		}
		s.Run.Do(func(now time.Time) { s.Dispatch(now, x) })
	}
	leaveQueue()
	err := s.sendReplies(ctx, x)
	if in.IsInvite() {
		s.finish(func(now time.Time) {
			x.settle(now, err)
			if x.Afterwards != nil {
				x.Afterwards()
			}
		})
	}
}

// finish runs a later step of a request. It cannot be shed, but counts as waiting.
func (s *Server) finish(step func(now time.Time)) {
	s.queue.common.held.Add(1)
	defer s.queue.common.free()
	s.Run.Do(step)
}

func (s *Server) sendReplies(ctx context.Context, x *Exchange) error {
	for {
		select {
		case response := <-x.replies:
			if err := x.Respond(ctx, response); response.Status >= sip.StatusOK {
				return err
			}
		case <-x.Cancelled():
			s.finish(func(now time.Time) { x.settle(now, sipua.ErrCancelled) })
			return x.Respond(ctx, sipua.Response{Status: sip.StatusRequestTerminated}) // only takes the ACK
		}
	}
}

// understoodExtensions are the option tags that a peer may require.
var understoodExtensions = []string{
	"timer", "replaces", "norefersub", "multiple-refer", "tdialog", "resource-priority", "answermode",
	"pref", "ice", "path", "outbound", "100rel",
}

// parse reads the body, or returns the response that refuses it. Nothing has
// been changed by then.
func (s *Server) parse(x *Exchange) *sipua.Response {
	unknown := slices.DeleteFunc(sipua.List(x, "Require"), func(tag string) bool {
		return slices.Contains(understoodExtensions, strings.ToLower(tag))
	})
	if len(unknown) > 0 && x.Method == sip.BYE { // the peer has gone, whatever we answer
		s.Report.Tolerated(ptt.LapseHeader)
	} else if len(unknown) > 0 {
		unsupported := sipua.Header("Unsupported", request.PeerText(strings.Join(unknown, ", ")))
		return &sipua.Response{Status: sip.StatusBadExtension, Headers: []sip.Header{unsupported}}
	}
	err := x.Unopened
	ignored := x.Method == sip.BYE || x.Method == sip.OPTIONS // no body could change their meaning
	if err == nil && !ignored {
		x.Parts, err = request.ParseBody(x)
	}
	if warning, is := sipsec.WarningFor(err); is {
		return s.refuseProtection(x, err, warning)
	} else if ignored {
		return nil
	}
	if err != nil && x.Method == sip.NOTIFY && (errors.Is(err, sipbody.ErrUnsupported) || sipua.HasToken(x, "Event", EventDiff) || sipua.HasToken(x, "Event", EventConference)) {
		x.Unread = err
		return nil // its Subscription-State counts all the same
	} else if err != nil {
		s.Report.Dropped(ptt.DropMalformed)
		status, reason := sipbody.Status(err)
		accept := sipua.Header("Accept", sipbody.TypeSDP+", "+sipbody.TypeInfo+", "+sipbody.TypeMultipart)
		return &sipua.Response{Status: status, Reason: reason, Headers: []sip.Header{accept}}
	}
	if x.Parts.Info.PreferEmergency(x.IsInvite() || x.Method == sip.UPDATE, sipua.ToTag(x) != "") || x.Parts.Lapsed {
		s.Report.Tolerated(ptt.LapseBody)
	}
	if refusal := s.refuseUnknown(x); refusal != nil {
		return refusal
	}
	if x.Parts.SDP == nil {
		return nil
	}
	switch x.Offer, err = plane.ParseSDP(x.Parts.SDP, s.Agent.Address().Addr()); {
	case err == nil:
		return nil
	case errors.Is(err, sessiondesc.ErrKeyMgmt):
		return new(KeyRefusal(s.Agent.Address()))
	case errors.Is(err, sessiondesc.ErrNotAcceptable):
		return &sipua.Response{Status: sip.StatusNotAcceptableHere}
	default:
		s.Report.Dropped(ptt.DropMalformed)
		return &sipua.Response{Status: sip.StatusBadRequest, Reason: "Malformed SDP"}
	}
}

// refuseUnknown stands before every dialog, so that no request for a service that we
// lack can start a call, replace one, change one or pass for an alert. It returns nil
// for any other. The request types of a MESSAGE are sorted on the loop.
func (s *Server) refuseUnknown(x *Exchange) *sipua.Response {
	info, what := x.Parts.Info, "call"
	if x.Method == sip.MESSAGE {
		what = "message"
	}
	var lacking string
	refusal := &sipua.Response{Status: sip.StatusNotAcceptableHere}
	switch {
	case info == nil || x.Method == sip.NOTIFY:
		return nil
	case !info.SessionType.Supported():
		lacking, refusal.Reason = fmt.Sprintf("session type %q", request.PeerText(string(info.SessionType))), "Unknown Session Type"
	case info.Named() != "" && x.Method != sip.MESSAGE:
		lacking, refusal.Reason = fmt.Sprintf("request type %q", request.PeerText(string(info.Named()))), "Unknown Request Type"
	default:
		return nil
	}
	err := fmt.Errorf("a %s from %s was refused: %s is not supported", what, request.PeerText(cmp.Or(string(info.CallingUser), "an unnamed user")), lacking)
	s.Run.Do(func(time.Time) {
		s.Report.Notice(core.Notice{Kind: ptt.NoticeWarning, User: info.CallingUser, Err: err})
	})
	if info.SessionType == sipbody.AmbientListening {
		return &sipua.Response{Status: sip.StatusTemporarilyUnavailable}
	}
	return refusal
}
