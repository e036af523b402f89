package floor

import (
	"errors"
	"testing"
	"time"

	"github.com/mcptt-go/mcptt/floor/mbcp"
	"github.com/mcptt-go/mcptt/internal/fsm"
	"github.com/mcptt-go/mcptt/ptt"
)

const server = 1

var (
	idle    = message(mbcp.FloorIdle, server, mbcp.SequenceNumber(1))
	granted = message(mbcp.FloorGranted, server, mbcp.Duration(10))
	denied  = message(mbcp.FloorDeny, server, mbcp.RejectCause{Code: mbcp.DenyOnlyOneParticipant})
)

func takenBy(talker uint32, fields ...mbcp.Field) mbcp.Message {
	return message(mbcp.FloorTaken, server, append(fields, mbcp.GrantedParty(user(talker)))...)
}

func revoked(cause uint16, fields ...mbcp.Field) mbcp.Message {
	return message(mbcp.FloorRevoke, server, append(fields, mbcp.RejectCause{Code: cause})...)
}

func placed(position uint8) mbcp.Message {
	return message(mbcp.FloorQueuePositionInfo, server, mbcp.QueueInfo{Position: position})
}

func wantingAck(m mbcp.Message) mbcp.Message {
	m.AckRequired = true
	return m
}

func onNetwork(t *testing.T, config Config) *script {
	config.User, config.SSRC = user(us), us
	return &script{T: t, p: NewOnNetwork(config), now: epoch}
}

var onNetworkStates = []fsm.State{uNoPermission, uPendingRequest, uHasPermission, uPendingRelease, uQueued}

// onNetworkIn brings a participant to a state by the shortest way.
func onNetworkIn(t *testing.T, state fsm.State, config Config) *script {
	t.Helper()
	s := onNetwork(t, config).start(Setup{Queueing: state == uQueued}, "")
	if state != uNoPermission {
		s.press("Request")
	}
	switch state {
	case uHasPermission:
		s.hear(granted, "open 50, granted")
	case uPendingRelease:
		s.release("Release")
	case uQueued:
		s.hear(placed(2), "queued")
	}
	return s.in(state)
}

func TestOnNetworkTalkBurst(t *testing.T) {
	s := onNetwork(t, Config{FloorPriority: 9, Location: func() (ptt.Location, bool) { return ptt.Location{Latitude: 45}, true }})
	s.start(Setup{Originator: true, Queueing: true, MaxFloorPriority: 5, FloorSSRC: 777, MediaSSRC: 60}, "")
	s.p.SetPriority(ptt.PriorityEmergency)
	s.press("Request").with(mbcp.FloorPriority(5), mbcp.EmergencyCall|mbcp.QueueingSupported, mbcp.LocationAt(45, 0))
	if got := s.last[0].Message.SSRC; got != 777 {
		t.Errorf("header SSRC is %d, want the server's 777", got)
	}
	s.shows(ptt.FloorRequesting, 0, 0).press("")
	s.hear(wantingAck(granted), "Ack, open 60, granted").with(mbcp.SourceParticipant, mbcp.MessageType(mbcp.FloorGranted))
	s.hear(wantingAck(granted), "Ack").hear(idle, "").hear(takenBy(higher), "").voice(higher, dropped, "")
	s.hear(message(mbcp.FloorGranted, server, mbcp.SSRC(61)), "open 61").shows(ptt.FloorGranted, us, 0)
	s.release("shut, Release").hear(message(mbcp.FloorAck, server), "").in(uPendingRelease)
	s.hear(idle, "").in(uNoPermission).wait(60_000, "")
}

func TestOnNetworkImplicitRequest(t *testing.T) {
	implicit := Setup{Originator: true, ImplicitRequest: true}
	onNetwork(t, Config{}).press("").start(implicit, "").in(uPendingRequest).wait(1000, "Request")
	onNetwork(t, Config{}).press("").hear(wantingAck(granted), "").start(implicit, "Ack, open 50, granted")
	onNetwork(t, Config{}).press("").start(Setup{Originator: true}, "Request")
	implicit.Granted = true
	onNetwork(t, Config{}).press("").start(implicit, "open 50, granted").wait(32_999, "").wait(1, "shut, Release, revoked")
	onNetwork(t, Config{}).start(implicit, "Release").in(uPendingRelease)
}

func TestOnNetworkTalkLimitFollowsTheLatestGrant(t *testing.T) {
	long := message(mbcp.FloorGranted, server, mbcp.Duration(120))
	onNetwork(t, Config{}).press("").start(Setup{Originator: true, ImplicitRequest: true, Granted: true}, "open 50, granted").
		hear(long, "").wait(122_999, "").wait(1, "shut, Release, revoked")
	onNetworkIn(t, uHasPermission, Config{}).wait(12_000, "").hear(message(mbcp.FloorGranted, server), "").wait(1000, "shut, Release, revoked")
}

func TestOnNetworkListening(t *testing.T) {
	s := onNetworkIn(t, uNoPermission, Config{})
	s.hear(wantingAck(takenBy(higher)), "Ack").shows(ptt.FloorTaken, higher, 0)
	s.wait(3000, "").voice(higher, played, "").wait(3999, "").shows(ptt.FloorTaken, higher, 0)
	s.hear(idle, "").voice(higher, played, "").shows(ptt.FloorIdle, 0, 0)
	s.wait(200, "").voice(lower, played, "").shows(ptt.FloorTaken, 0, 0).wait(4000, "").shows(ptt.FloorIdle, 0, 0)

	s.hear(takenBy(higher, mbcp.PermissionToRequest(false)), "")
	if _, err := s.p.Press(s.now); !errors.Is(err, ptt.ErrNotPermitted) {
		t.Errorf("Press = %v, want ErrNotPermitted", err)
	}
	s.hear(idle, "").press("Request")
}

func TestOnNetworkRequestFails(t *testing.T) {
	pending := func(config Config) *script { return onNetworkIn(t, uPendingRequest, config) }
	pending(Config{}).wait(2999, "Request, Request").wait(1, "timed-out").in(uNoPermission)
	pending(Config{}).voice(higher, played, "").hear(takenBy(higher), "denied").shows(ptt.FloorTaken, higher, 0)
	pending(Config{}).hear(placed(mbcp.NotQueued), "denied").in(uNoPermission)
	pending(Config{}).hear(revoked(mbcp.RevokeBurstTooLong), "Release, revoked").in(uPendingRelease)
	s := pending(Config{}).hear(denied, "denied")
	if got := s.last[0].Reason; got != "nobody else is in the call" {
		t.Errorf("reason is %q", got)
	}
	s.wait(10_000, "")
}

func TestOnNetworkRequestOutlivesTaken(t *testing.T) {
	onNetworkIn(t, uPendingRequest, Config{Priority: ptt.PriorityEmergency}).hear(takenBy(higher), "").hear(granted, "open 50, granted")
	onNetwork(t, Config{}).start(Setup{Queueing: true}, "").press("Request").hear(takenBy(higher), "").hear(placed(1), "queued")
}

func TestOnNetworkLosesTheFloor(t *testing.T) {
	talking := func() *script { return onNetworkIn(t, uHasPermission, Config{}) }
	talking().hear(revoked(mbcp.RevokePreempted, mbcp.DualFloor), "shut, Release, pre-empted").with(mbcp.NormalCall | mbcp.DualFloor)
	talking().hear(message(mbcp.FloorRevoke, server), "shut, Release, revoked").hear(idle, "").in(uNoPermission)
	talking().wait(12_999, "").wait(1, "shut, Release, revoked")
}

func TestOnNetworkRelease(t *testing.T) {
	releasing := func() *script { return onNetworkIn(t, uPendingRelease, Config{}) }
	releasing().hear(wantingAck(granted), "Ack").hear(revoked(0), "").voice(higher, played, "").wait(3000, "Release, Release").in(uNoPermission)
	releasing().hear(takenBy(higher), "").in(uNoPermission).wait(3000, "")
	releasing().press("").shows(ptt.FloorRequesting, 0, 0).hear(idle, "Request")
	releasing().press("").hear(takenBy(higher, mbcp.PermissionToRequest(false)), "denied")
	releasing().hear(takenBy(higher, mbcp.GrantedUsers{string(user(us))}), "").in(uPendingRelease).
		hear(message(mbcp.FloorReleaseMultiTalker, server, id(us)), "").in(uNoPermission)
	onNetworkIn(t, uNoPermission, Config{}).hear(granted, "Release").hear(idle, "").in(uNoPermission)
}

func TestOnNetworkQueue(t *testing.T) {
	queued := func() *script { return onNetworkIn(t, uQueued, Config{}) }
	queued().hear(takenBy(higher), "").voice(higher, played, "").shows(ptt.FloorQueued, higher, 2).
		ask("Queue Position Request").hear(placed(mbcp.PositionWithheld), "").wait(3000, "").shows(ptt.FloorQueued, higher, 0).
		hear(message(mbcp.FloorGranted, server, mbcp.SSRC(61)), "open 61, granted")
	queued().ask("Queue Position Request").wait(3000, "Queue Position Request, Queue Position Request, Release, timed-out")
	queued().release("Release").in(uPendingRelease)
	queued().hear(revoked(0), "Release, revoked")
	for _, m := range []mbcp.Message{denied, idle, placed(mbcp.NotQueued), message(mbcp.QueuedFloorRequests, server, mbcp.CancelNotification)} {
		queued().hear(m, "denied").in(uNoPermission)
	}

	offered := func() *script { return onNetworkIn(t, uQueued, Config{ConfirmGrant: true}).hear(granted, "queued") }
	offered().ask("").press("open 50, granted")
	offered().wait(1500, "").hear(granted, "").wait(500, "Release, timed-out").in(uNoPermission).wait(5000, "")
}

func TestOnNetworkDualFloor(t *testing.T) {
	onNetworkIn(t, uPendingRequest, Config{}).hear(message(mbcp.FloorGranted, server, mbcp.DualFloor), "open 50, granted").
		voice(lower, played, "").hear(idle, "").voice(lower, dropped, "").release("shut, Release").with(mbcp.NormalCall | mbcp.DualFloor)
	onNetworkIn(t, uHasPermission, Config{}).hear(takenBy(higher, mbcp.DualFloor), "").hear(idle, "").voice(higher, played, "").
		hear(message(mbcp.FloorIdle, server, mbcp.DualFloor), "").voice(higher, dropped, "").in(uHasPermission)
}

func TestOnNetworkFollowsOtherTalkersInEveryState(t *testing.T) {
	both := takenBy(higher, mbcp.MultiTalker, mbcp.GrantedUsers{string(user(lower)), string(user(higher)), string(user(us))})
	for _, state := range onNetworkStates {
		s := onNetworkIn(t, state, Config{Priority: ptt.PriorityEmergency, Timers: ptt.Timers{ptt.T103: time.Millisecond}})
		p := s.p.(*OnNetwork)
		s.hear(both, "").voice(lower, played, "").hear(message(mbcp.FloorReleaseMultiTalker, server, id(higher)), "")
		if p.talkers[0].user != user(lower) || (state != uPendingRelease && len(p.talkers) != 1) {
			t.Errorf("%s: talkers are %v", state, p.talkers)
		}
		if s.wait(1, "").in(state); len(p.talkers) != 0 {
			t.Errorf("%s: talkers are %v after T103", state, p.talkers)
		}
	}
}

func TestOnNetworkBroadcast(t *testing.T) {
	spoken := func() *script {
		// Given back unused, the floor does not end the broadcast.
		return onNetwork(t, Config{Kind: ptt.KindBroadcast}).start(Setup{Originator: true, ImplicitRequest: true}, "Release").hear(idle, "").
			press("Request").with(mbcp.BroadcastCall).hear(granted, "open 50, granted").release("shut, Release")
	}
	spoken().hear(idle, "broadcast over").in(releasing)
	spoken().wait(3000, "Release, Release, broadcast over")
	onNetwork(t, Config{Kind: ptt.KindBroadcast}).press("").start(Setup{}, "denied")
}

func TestOnNetworkRequestsAboutOthers(t *testing.T) {
	s := onNetworkIn(t, uNoPermission, Config{})
	p := s.p.(*OnNetwork)
	for _, flow := range []mbcp.MediaFlow{mbcp.StopMedia, mbcp.ResumeMedia} {
		effects, _ := p.SetMediaFlow(s.now, flow)
		s.want(effects, "Unicast Media Flow Control").with(id(us), flow)
	}
	effects, _ := p.RequestRevoke(s.now, user(higher))
	s.want(effects, "Revoke Request").with(mbcp.RevokeUserID(user(higher)), mbcp.FloorPriority(0))

	result := message(mbcp.QueuedFloorRequests, server, mbcp.CancelResult, mbcp.ResultRemoved)
	for _, state := range onNetworkStates {
		s := onNetworkIn(t, state, Config{Timers: ptt.Timers{ptt.T134: time.Millisecond}})
		effects, _ := s.p.(*OnNetwork).CancelQueued(s.now, user(lower))
		s.want(effects, "Queued Floor Requests").with(mbcp.CancelRequest, mbcp.QueuedUsers{string(user(lower))}, id(us))
		s.hear(result, "cancelled").hear(result, "").wait(1, "")
		effects, _ = s.p.(*OnNetwork).CancelQueued(s.now)
		s.want(effects, "Queued Floor Requests").with(mbcp.CancelRequest, id(us)).wait(1, "cancelled").in(state)
	}
}

func TestOnNetworkEndsInEveryState(t *testing.T) {
	for _, state := range onNetworkStates {
		checkEnd(onNetworkIn(t, state, Config{}), wantingAck(granted))
	}
}

func checkEnd(s *script, late mbcp.Message) {
	s.Helper()
	want := ""
	if s.p.Floor().State == ptt.FloorGranted {
		want = "shut"
	}
	s.want(s.p.End(s.now), want).hear(late, "").voice(higher, dropped, "").start(Setup{Originator: true}, "").in(startStop)
	if _, err := s.p.Press(s.now); !errors.Is(err, ptt.ErrWrongState) || !s.p.Deadline().IsZero() {
		s.Errorf("after End: Press = %v, deadline %v", err, s.p.Deadline())
	}
}

func measured(trip time.Duration) Config {
	return Config{RoundTrip: func() time.Duration { return trip }}
}

func TestRequestIsRepeatedWithinTheRoundTripAndGivenUpNoSooner(t *testing.T) {
	s := onNetworkIn(t, uPendingRequest, measured(160*time.Millisecond))
	s.wait(29, "").wait(1, "Request").wait(90, "Request, Request, Request")
	if n := len(s.pass(2879 * time.Millisecond)); n < 8 || n > 14 {
		t.Errorf("%d more requests in 3 s", n)
	}
	s.in(uPendingRequest).wait(1, "timed-out").wait(10_000, "")
}

func TestReleaseIsRepeatedOnceItsAnswerIsOverdue(t *testing.T) {
	s := onNetworkIn(t, uHasPermission, measured(100*time.Millisecond))
	s.release("shut, Release").wait(119, "").wait(1, "Release").hear(idle, "").wait(10_000, "")

	s.press("Request").hear(granted, "open 50, granted").release("shut, Release").pass(3 * time.Second)
	s.in(uNoPermission).wait(10_000, "")
}

func TestFloorThatTheServerHasFreedIsAskedForAgain(t *testing.T) {
	s := onNetworkIn(t, uHasPermission, Config{})
	s.hear(idle, "").in(uHasPermission) // overtaken by the grant
	s.wait(4000, "").hear(idle, "shut, Request").shows(ptt.FloorRequesting, 0, 0).hear(granted, "open 50, granted")
	s.wait(1000, "").hear(takenBy(us), "").hear(takenBy(third), "shut, pre-empted").shows(ptt.FloorTaken, third, 0)
}

func TestAloneLastsUntilSomebodyHasTheFloor(t *testing.T) {
	s := onNetworkIn(t, uPendingRequest, Config{}).hear(denied, "denied")
	if p := s.p.(*OnNetwork); !p.Alone() || s.hear(takenBy(third), "").p.(*OnNetwork).Alone() {
		t.Error("want Alone after the denial, and not once another talks")
	}
}
