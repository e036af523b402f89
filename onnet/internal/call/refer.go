package call

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/mcptt-go/mcptt/internal/sip/sipbody"
	"github.com/mcptt-go/mcptt/internal/sip/sipua"
	"github.com/mcptt-go/mcptt/onnet/internal/request"
	"github.com/mcptt-go/mcptt/ptt"
)

// leaveTimeout is how long the server has to free a session after a hang-up,
// before the session is replaced.
const leaveTimeout = 4 * time.Second

var (
	noReferSub      = []sip.Header{sipua.Header("Refer-Sub", "false"), sipua.Header("Supported", "norefersub"), request.PreferredService}
	multipleRefer   = sipua.Header("Require", "multiple-refer")
	groupURIHeaders = []sipbody.Header{{Name: "Accept-Contact", Value: request.AcceptMCPTT}, {Name: "Accept-Contact", Value: request.AcceptICSI}}
)

// refer sends a REFER about the session, outside its dialog.
func (s *session) refer(referTo string, body sipbody.Body, headers []sip.Header, done func(time.Time, request.Result)) {
	refer := request.New(sip.REFER, body, slices.Concat([]sip.Header{
		s.Sender.Contact(), sipua.Header("Refer-To", "<"+referTo+">"), s.TargetDialog(),
	}, noReferSub, headers)...)
	s.Sender.Send(s.Lifetime(), s.Sender.NewDialog(s.SessionPSI, s.Target()), refer, done)
}

// place starts a call on the session (10.1.1.2.2.1, 10.1.2.2.2.1, 11.1.1.2.2.1).
func (s *session) place(l *leg) {
	s.state, s.call = calling, sessionCall{party: l.party(), stage: unconnected}
	s.machine.Calling()

	entry := sipbody.Entry{Target: l.status.Target, Headers: groupURIHeaders, Body: l.callBody()}
	if l.status.Kind == ptt.KindPrivate {
		entry.Headers = l.answerMode()
	}
	// Without SDP the call takes the session's, which asks for no floor.
	if l.implicitRequest || l.key != nil || l.status.NoFloorControl {
		entry.Body.SDP = s.Describe(l.adjustOffer)
	}
	call := s.callsEnded
	answered := func(now time.Time, result request.Result) { s.referAnswered(now, l, result, call != s.callsEnded) }
	if l.rejoins != "" {
		s.refer(l.rejoinReferTo(entry.Body), sipbody.Body{}, l.priorityHeaders(), answered)
		return
	}
	contentID := sipua.NewToken() + "@" + s.Sender.Identity.Domain
	list := &sipbody.List{ContentID: contentID, Entries: []sipbody.Entry{entry}}
	headers := append(l.priorityHeaders(), multipleRefer)
	if s.BareReferList {
		list.ContentID, headers = "", append(headers, sipua.Header("Content-ID", "<"+contentID+">"))
	}
	s.refer("cid:"+contentID, sipbody.Body{List: list}, headers, answered)
}

// referAnswered is told whether a Disconnect or another call has got in first.
func (s *session) referAnswered(now time.Time, l *leg, result request.Result, overtaken bool) {
	s.state = standing
	defer s.keeper.sessionsChanged()
	switch {
	case overtaken:
		l.move(referOvertaken, input{now: now})
	case result.Err == nil:
		l.move(referAccepted, input{now: now})
		s.run(now, s.machine.CallAccepted(now))
	case s.call.connected():
		// Another member's call in the same group reached us first, and we are in it.
		l.move(requestFailed, input{now: now})
	default:
		s.referFailed(now, l, result)
	}
	if s.call.abandoned() {
		s.leave()
	}
}

func (s *session) referFailed(now time.Time, l *leg, result request.Result) {
	l.detach()
	s.run(now, s.machine.CallFailed())
	s.forgetCall()
	switch {
	case isUnserved(result) && !l.isOver(result):
		// The INVITE goes first, since a doubt suspends service. That probes this session too.
		l.move(referUnserved, input{now: now, result: result, session: s})
		s.Account.Doubt(now, result)
		return
	case result.Forgotten():
		s.Forgotten(now, result.Err)
	case result.TimedOut():
		s.Release(now, ptt.CauseNetworkLost, result.Err)
	}
	l.requestFailed(now, result)
}

// abandon frees the session of a call whose leg has ended.
func (s *session) abandon(now time.Time) {
	if s.call.connected() {
		s.call.stage = abandonedConnected
	} else {
		s.call.stage = abandonedUnconnected
	}
	s.deadline.Set(now.Add(leaveTimeout))
	s.leave()
}

// leave ends our part in the call and keeps the session (6.2.4.2). It waits for
// the answer to another REFER, which it could overtake.
func (s *session) leave() {
	if s.state != standing {
		return
	}
	s.state, s.leftCall = leaving, make(chan struct{})
	identity, _, _ := strings.Cut(s.call.identity, "?") // URI headers would swallow the method
	if _, err := sipua.ParseURI(identity); err != nil {
		identity = ""
	}
	call := s.callsEnded
	s.refer(cmp.Or(identity, s.Target())+";method=BYE", sipbody.Body{}, nil, func(now time.Time, result request.Result) {
		close(s.leftCall)
		s.state, s.leftCall = standing, nil
		switch {
		case !s.call.abandoned(): // a Disconnect has ended it
		case s.callsEnded != call: // and we have abandoned the next one too
			s.leave()
		case result.Err == nil:
			s.run(now, s.machine.LeftAt(now))
		default:
			s.Release(now, ptt.CauseNetworkLost, result.Err)
			s.Account.Doubt(now, result)
		}
		s.keeper.sessionsChanged()
	})
}
