package call

import (
	"cmp"
	"math/rand/v2"
	"time"

	"github.com/mcptt-go/mcptt/floor"
	"github.com/mcptt-go/mcptt/floor/mbcp"
	"github.com/mcptt-go/mcptt/internal/core"
	"github.com/mcptt-go/mcptt/internal/sip/sessiondesc"
	"github.com/mcptt-go/mcptt/media"
	"github.com/mcptt-go/mcptt/onnet/internal/request"
	"github.com/mcptt-go/mcptt/ptt"
)

// reportInterval is the mean time between RTCP reports (RFC 3550 6.2).
const reportInterval = 5 * time.Second

// talk is a leg's floor control. Without floor control the participant is never
// started, and only remembers the press.
type talk struct {
	participant *floor.OnNetwork
	floorAlarm  *core.Alarm
	// implicitRequest is set when the set-up of the call asked for the floor.
	implicitRequest bool
	// requested is set once the press has caused a Floor Request, and answered when
	// the server has said anything since the press or that request.
	requested, answered bool
	watch               watch
	// voiceSSRC is that of the latest grant.
	voiceSSRC media.SSRC
}

func (l *leg) newParticipant() {
	profile := l.profile
	config := floor.Config{
		User: profile.User, SSRC: 1 + rand.Uint32N(1<<32-1), Kind: l.status.Kind, Priority: l.priority.Current(),
		FloorPriority: profile.FloorPriority, Timers: profile.Timers, Counters: profile.Counters,
		Location: l.talkLocation, Alias: l.Alias, Trace: l.trace,
	}
	if !l.Strict {
		config.RoundTrip = l.Account.RoundTrip
	}
	l.participant = floor.NewOnNetwork(config)
}

func (l *leg) talkLocation() (ptt.Location, bool) { return l.Position.WhenTalking(l.profile) }

func (l *leg) groupCodecs() []media.Codec { return l.profile.GroupCodecs(ptt.GroupID(l.status.Target)) }

// sendOrder puts the group's choice first among the agreed formats, which on a
// session were agreed before the group was known.
func (l *leg) sendOrder(agreed []media.Format) []media.Format {
	if codecs := l.groupCodecs(); codecs != nil {
		return sessiondesc.Prefer(agreed, codecs)
	}
	return agreed
}

// activate opens the media and starts floor control.
func (l *leg) activate(now time.Time) {
	if !l.is(active) || !l.admitUnresolved(now) || !l.openStream(now) {
		return
	}
	l.scheduleReport(now)
	l.changed()
	l.reportStart()
	l.startFloor(now)
	l.proceedWithPriority(now)
	l.reviewAttendance(now)
}

// openStream reports false if it has had to end the call.
func (l *leg) openStream(now time.Time) bool {
	sockets := l.bearer.Plane()
	config := media.StreamConfig{Formats: l.sendOrder(l.bearer.Terms().Formats), SSRC: sockets.SSRC(), Send: sockets.SendVoice}
	if l.key != nil {
		config.Keys = &l.key.SRTP
	}
	l.status.Guard.Apply(&config)
	config.ControlCipher = sockets.ReportCipher(l.key != nil)
	err := l.checkFloorKey(now, l.party())
	if err != nil {
		l.fail(now, ptt.CauseSecurityFailure, err)
		return false
	}
	if l.status.Stream, err = media.NewStream(config); err != nil {
		l.fail(now, ptt.CauseMediaFailure, err)
		return false
	}
	sockets.StartVoice(now, l.status.Stream, l.admitVoice)
	return true
}

func (l *leg) stopTalk(now time.Time) {
	if stream := l.status.Stream; stream != nil {
		stream.Shut()
		l.bearer.Plane().StopVoice()
	}
	l.participant.End(now) // its one effect is to shut the stream
	l.floorAlarm.Stop()
	l.stopWatching()
	l.status.Floor, l.status.Machines = ptt.Floor{State: ptt.FloorIdle}, ptt.Machines{}
}

func (l *leg) scheduleReport(now time.Time) {
	l.alarm.Set(now.Add(request.Between(reportInterval/2, reportInterval*3/2)))
}

func (l *leg) sendReport(now time.Time) {
	if packet, err := l.status.Stream.Report(now); err == nil {
		_ = l.bearer.Plane().SendReport(packet) // another follows
	}
	l.scheduleReport(now)
}

// SayBusy tells the other end, if the server passes RTCP on.
func (l *leg) SayBusy(time.Time) {
	if !l.is(active) {
		return
	}
	if packet, err := l.status.Stream.ProtectControl(l.status.Stream.BusyNote()); err == nil {
		_ = l.bearer.Plane().SendReport(packet) // it is said again while it holds
	}
}

func (l *leg) startFloor(now time.Time) {
	if l.bearer.AwaitsAnswer() { // a press is held until we know where to send it
		return
	}
	if l.status.NoFloorControl {
		l.followPress(now)
		return
	}
	agreed, ssrc := l.bearer.Terms().Floor, l.bearer.Plane().SSRC()
	start := floor.Setup{
		Originator: !l.status.Incoming, Queueing: agreed.Queueing, ImplicitRequest: l.implicitRequest,
		MaxFloorPriority: valueOf(agreed.Priority),
		FloorSSRC:        l.bearer.ControlSSRC(), MediaSSRC: uint32(ssrc),
	}
	if l.session() == nil { // a session's answer was not for this call
		start.Granted, start.MediaSSRC = agreed.Granted, uint32(cmp.Or(valueOf(agreed.SSRC), ssrc))
	}
	l.answered = true
	l.runFloor(now, l.participant.Start(now, start))
}

// Press asks for the floor, now or as soon as the call is up.
func (l *leg) Press(now time.Time) error {
	if l.is(ended) {
		return errEnded
	}
	if !l.participant.Pressed() {
		l.requested, l.answered = false, false
	}
	effects, err := l.participant.Press(now)
	l.runFloor(now, effects)
	return err
}

// Release gives up the floor, or the request for it.
func (l *leg) Release(now time.Time) {
	if !l.is(ended) {
		l.runFloor(now, l.participant.Release(now))
	}
}

func (l *leg) awaitingFloor() bool {
	return l.is(active) && l.status.Floor.State == ptt.FloorRequesting && !l.answered
}

func (l *leg) floorTimerDue(now time.Time) { l.runFloor(now, l.participant.Expire(now)) }

func (l *leg) receiveFloor(now time.Time, message mbcp.Message) (expected bool) {
	if l.status.NoFloorControl {
		return false
	}
	if l.awaitingFloor() {
		l.changed()
	}
	l.answered = true
	l.learnCallType(message)
	effects, expected := l.participant.Receive(now, message)
	l.runFloor(now, effects)
	return expected
}

// admitVoice runs off the loop for each voice packet, and says whether to play it.
func (l *leg) admitVoice(ssrc media.SSRC) (play bool) {
	l.Run.Loop().Do(func(now time.Time) {
		if s := l.session(); l.is(ended) || (s != nil && !s.machine.Media()) {
			return
		}
		l.Account.Heard()
		if play = l.status.NoFloorControl; !play {
			var effects []floor.Effect
			effects, play = l.participant.Media(now, uint32(ssrc))
			l.runFloor(now, effects)
		}
	})
	return play
}

// runFloor carries out the participant's effects, and reports what has changed.
func (l *leg) runFloor(now time.Time, effects []floor.Effect) {
	if l.status.NoFloorControl {
		l.followPress(now)
		return
	}
	over := false
	for _, effect := range effects {
		switch effect.Kind {
		case floor.Send:
			l.bearer.Plane().SendControl(effect.Message)
			if effect.Message.Type == mbcp.FloorRequest && !l.requested {
				l.requested, l.answered = true, false
				l.changed()
			}
		case floor.OpenStream:
			l.startVoice(now, media.SSRC(effect.SSRC))
		case floor.ShutStream:
			l.status.Stream.Shut()
		case floor.Report:
			l.reportOutcome(effect.Outcome, effect.Reason)
		case floor.BroadcastOver:
			over = true
		}
	}
	l.floorAlarm.Set(l.participant.Deadline())
	l.status.Alone = l.participant.Alone() // the outcome or the talker that changes it is reported
	l.setFloor(l.participant.Floor(), string(l.participant.State()))
	if over {
		l.move(hangup, input{now: now, cause: ptt.CauseHangup})
	}
}

// followPress is the whole of a call without floor control.
func (l *leg) followPress(now time.Time) {
	stream, pressed := l.status.Stream, l.participant.Pressed()
	switch {
	case stream == nil:
		l.setFloor(l.participant.Floor(), "")
	case !pressed:
		stream.Shut()
		l.setFloor(ptt.Floor{State: ptt.FloorIdle}, "")
	case !stream.IsOpen():
		l.startVoice(now, l.bearer.Plane().SSRC())
		l.setFloor(ptt.Floor{State: ptt.FloorGranted, Talker: l.profile.User}, "")
		l.reportOutcome(ptt.OutcomeGranted, "")
	}
}

func (l *leg) setFloor(state ptt.Floor, machine string) {
	if state != l.status.Floor || machine != l.status.Machines.Floor {
		l.status.Floor, l.status.Machines.Floor = state, machine
		l.changed()
	}
}

func (l *leg) reportOutcome(outcome ptt.FloorOutcome, reason string) {
	l.changed()
	l.Report.FloorOutcome(l, outcome, reason)
}

// valueOf gives 0 for an absent parameter.
func valueOf[T uint8 | media.SSRC](parameter *T) T {
	if parameter == nil {
		return 0
	}
	return *parameter
}
