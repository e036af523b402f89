package floor

import (
	"time"

	"github.com/mcptt-go/mcptt/floor/mbcp"
	"github.com/mcptt-go/mcptt/internal/fsm"
	"github.com/mcptt-go/mcptt/ptt"
)

// maxEarly bounds the messages that are kept from before the call is established.
const maxEarly = 8

// OnNetwork is the floor participant of a call through a server (clause 6.2.4).
type OnNetwork struct {
	participant
	runner fsm.Runner[*OnNetwork, input]
	t103   time.Duration
	early  []mbcp.Message

	// talkers are the others who hold the floor, the latest last.
	talkers []talker
	// tailEnds is when voice stops counting as the tail of the last burst.
	tailEnds time.Time
	// forbidden is set by a Floor Taken that withholds permission to request.
	forbidden bool
	// With a dual floor we talk over another, or another talks over us.
	overriding, overridden bool
	multiTalker            bool
	// releaseFlags is added to the indicator of our Floor Release.
	releaseFlags mbcp.FloorIndicator
	// grant is the last Floor Granted.
	grant     mbcp.Message
	grantedAt time.Time
	alone     bool
	// The early repeats began at hurriedAt, and are repeatGap apart by now.
	hurriedAt time.Time
	repeatGap time.Duration
}

type talker struct {
	user  ptt.UserID
	alias ptt.AliasID
}

// NewOnNetwork returns a participant that waits for Start.
func NewOnNetwork(config Config) *OnNetwork {
	p := &OnNetwork{runner: onNetworkTable.Start(config.Trace), t103: config.Timers.Value(ptt.T103)}
	p.participant = participant{machine: p, config: config, mediaSSRC: config.SSRC}
	return p
}

// Start says that the call is established. Messages that came sooner are acted
// on now.
func (p *OnNetwork) Start(now time.Time, setup Setup) []Effect {
	if !p.begin(now, setup) {
		return nil
	}
	if setup.MediaSSRC != 0 {
		p.mediaSSRC = setup.MediaSSRC
	}
	if setup.Granted && p.State() == uPendingRequest {
		p.fire(received(mbcp.FloorGranted), input{Type: mbcp.FloorGranted})
	}
	for _, m := range p.early {
		p.receive(m)
	}
	p.early = nil
	return p.finish()
}

// Receive takes a floor control message from the server. It reports whether the
// state has a procedure for it; if not, the message is discarded.
func (p *OnNetwork) Receive(now time.Time, m mbcp.Message) (effects []Effect, expected bool) {
	p.now = now
	if !p.started {
		return nil, p.fire(earlyMessage, m)
	}
	expected = p.receive(m)
	return p.finish(), expected
}

// receive acknowledges in every state, or the server would go on repeating.
func (p *OnNetwork) receive(m mbcp.Message) bool {
	if p.ended || p.State() == releasing || m.Type.IsCallControl() {
		return false
	}
	if m.AckRequired {
		p.send(mbcp.FloorAck, mbcp.SourceParticipant, mbcp.MessageType(m.Type))
	}
	// A Floor Ack changes nothing: our messages are repeated until they take effect.
	return m.Type == mbcp.FloorAck || p.fire(received(m.Type), m)
}

// Media takes note of a voice packet and says whether to play it. It allocates
// nothing.
func (p *OnNetwork) Media(now time.Time, ssrc uint32) (effects []Effect, play bool) {
	return p.handle(now, rtpMedia, input{SSRC: ssrc})
}

// SetMediaFlow asks the server to stop or resume sending us the call's voice. It
// reports false unless we are listening, with no request under way.
func (p *OnNetwork) SetMediaFlow(now time.Time, flow mbcp.MediaFlow) ([]Effect, bool) {
	on := mediaStopped
	if flow == mbcp.ResumeMedia {
		on = mediaResumed
	}
	return p.handle(now, on, input{
		Type: mbcp.UnicastMediaFlowControl, Fields: []mbcp.Field{mbcp.UserID(p.config.User), flow},
	})
}

// RequestRevoke asks the server to take the floor from a talker. It reports false
// when SetMediaFlow would.
func (p *OnNetwork) RequestRevoke(now time.Time, user ptt.UserID) ([]Effect, bool) {
	return p.handle(now, revokeAsked, input{
		Type: mbcp.FloorRevokeRequest, Fields: []mbcp.Field{mbcp.RevokeUserID(user), p.floorPriority()},
	})
}

// CancelQueued asks the server to drop the queued requests of these users, or of
// all if none is named. The answer comes as a QueueCancelled effect. It reports
// false outside a running call.
func (p *OnNetwork) CancelQueued(now time.Time, users ...ptt.UserID) ([]Effect, bool) {
	fields := []mbcp.Field{mbcp.CancelRequest}
	if len(users) > 0 {
		list := make(mbcp.QueuedUsers, len(users))
		for i, user := range users {
			list[i] = string(user)
		}
		fields = append(fields, list)
	}
	return p.handle(now, cancelAsked, input{
		Type: mbcp.QueuedFloorRequests, Fields: append(fields, mbcp.UserID(p.config.User)),
	})
}

// End says that the call is released. The participant takes no input after it.
func (p *OnNetwork) End(now time.Time) []Effect {
	p.now, p.ended, p.pressed, p.early = now, true, false, nil
	p.fire(callReleased, input{})
	p.fire(resourcesFreed, input{})
	return p.finish()
}

// State returns the state's name in the standard.
func (p *OnNetwork) State() State { return p.runner.State() }

// Alone reports that the server last denied or revoked the floor because nobody else
// is in the call, and that nobody has held it since.
func (p *OnNetwork) Alone() bool { return p.alone }

// Floor returns the floor as the user sees it.
func (p *OnNetwork) Floor() ptt.Floor {
	floor := ptt.Floor{State: ptt.FloorIdle}
	if p.timers.Running(ptt.T103) {
		floor.State = ptt.FloorTaken
		if n := len(p.talkers); n > 0 {
			floor.Talker, floor.TalkerAlias = p.talkers[n-1].user, p.talkers[n-1].alias
		}
	}
	return p.withOwnPart(floor, p.State() == uQueued)
}

func (p *OnNetwork) fire(on fsm.Input, in input) bool { return p.runner.Fire(p, on, in) }
func (p *OnNetwork) hasPermission() bool              { return p.State() == uHasPermission }

func (p *OnNetwork) mayRequest() bool {
	return !p.forbidden && !p.listensToBroadcast() && p.State() != releasing
}

func (p *OnNetwork) owed() (fsm.Input, bool) {
	switch p.State() {
	case uNoPermission:
		return pttPressed, p.pressed
	case uPendingRequest, uHasPermission:
		return pttReleased, !p.pressed
	case uQueued:
		return p.owedWhileQueued(ptt.T132)
	default:
		return "", false
	}
}
