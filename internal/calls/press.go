package calls

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"github.com/mcptt-go/mcptt/internal/calls/burst"
	"github.com/mcptt-go/mcptt/internal/core"
	"github.com/mcptt-go/mcptt/ptt"
)

var (
	errCallEnded = fmt.Errorf("%w: the call ended", ptt.ErrWrongState)
	errReleased  = fmt.Errorf("%w: PTT was released", ptt.ErrWrongState)
	errNotHeld   = fmt.Errorf("%w: PTT is not held; press first", ptt.ErrWrongState)
)

// press is this user's PTT button in one call.
type press struct {
	// burst is nil until the first press.
	burst *burst.Machine
	mouth
	// only, if set, is the one network that this burst is for.
	only ptt.Network
	// timedFrom is when the access time began, or zero if it is not measured.
	timedFrom time.Time
	lease     *core.Alarm
	// stopSpeaking is set while Speak plays a clip, which outlasts the lease.
	stopSpeaking *context.CancelCauseFunc
	// sent, if set, is closed when no leg has any of Speak's clip left to send.
	sent chan struct{}
}

func (p *press) busy() bool { return p.burst != nil && p.burst.Busy() }

// held reports that the user has not let go.
func (p *press) held() bool { return p.busy() && !p.burst.Finishing() }

func (p *press) stopWaiting() {
	if p.sent != nil {
		close(p.sent)
		p.sent = nil
	}
}

// Press asks for the floor and returns at once; an EventFloor brings the answer.
func (b *Board) Press(id ptt.CallID, options ptt.PressOptions) error {
	if id == "" {
		_, err := b.PressButton(options)
		return err
	}
	options.Lease = cmp.Or(options.Lease, ptt.DefaultLease)
	if err := cmp.Or(checkLease(options.Lease), checkNetwork(options.Network)); err != nil {
		return err
	}
	return b.withCall(id, func(now time.Time, k *call) error { return k.pressPTT(now, options) })
}

// Renew extends a press.
func (b *Board) Renew(id ptt.CallID, lease time.Duration) error {
	lease = cmp.Or(lease, ptt.DefaultLease)
	if err := checkLease(lease); err != nil {
		return err
	}
	return b.withPress(id, errNotHeld, func(now time.Time, k *call) error {
		if !k.press.held() {
			return errNotHeld
		}
		k.press.lease.Set(now.Add(lease))
		return nil
	})
}

// Release lets go of PTT.
func (b *Board) Release(id ptt.CallID) error {
	defer b.loop.Do(func(time.Time) { b.button.released(id) })
	return b.withPress(id, nil, func(now time.Time, k *call) error {
		k.releaseAfterSpeech(now)
		return nil
	})
}

func checkLease(lease time.Duration) error {
	if lease < 0 || lease > ptt.MaxLease {
		return fmt.Errorf("%w: lease is %v; use at most %v and renew it", ptt.ErrInvalid, lease, ptt.MaxLease)
	}
	return nil
}

func (k *call) pressPTT(now time.Time, options ptt.PressOptions) error {
	p := &k.press
	if k.shown.State == ptt.Ringing {
		return fmt.Errorf("%w: the call is ringing; accept it first", ptt.ErrWrongState)
	}
	if err := cmp.Or(k.checkPressNetwork(options.Network), k.keyFault(now)); err != nil {
		return err
	}
	if p.burst == nil {
		p.burst, p.lease = burst.New(pressHost{k}, k.trace), k.board.loop.NewAlarm(k.leaseExpired)
		p.open(k)
	}
	p.lease.Set(now.Add(options.Lease))
	if p.held() {
		p.only = cmp.Or(options.Network, p.only)
		k.engage(now)
		return nil
	}
	k.board.button.released(k.shown.ID) // a new press is the button's only if that says so
	if p.only = options.Network; !p.busy() && k.shown.State == ptt.Active && !k.shown.NoFloorControl {
		p.timedFrom = now
	}
	p.stopWaiting()
	p.talker.Arm() // also calls off the drain of a release
	return p.burst.Press(now, func() { k.engage(now) })
}

func (k *call) checkPressNetwork(network ptt.Network) error {
	switch {
	case network == "" || network == k.voice:
		return nil
	case k.reach == nil:
		return fmt.Errorf("%w: this call runs on one network only; leave the network out", ptt.ErrWrongState)
	}
	if err := k.board.requireNetwork(network); err != nil {
		return err
	}
	if network == ptt.OnNetwork && !k.board.server.Ready {
		return fmt.Errorf("%w: the call is not up on the network; leave the network out to talk on the sidelink", ptt.ErrUnavailable)
	}
	if network == ptt.OffNetwork && k.off == nil && !k.sidelinkUp() {
		return fmt.Errorf("%w: the sidelink is down; leave the network out", ptt.ErrUnavailable)
	}
	return nil
}

func (k *call) leaseExpired(now time.Time) {
	if k.press.stopSpeaking != nil && k.shown.Floor.State == ptt.FloorGranted {
		return // Speak releases a press whose lease has run out
	}
	k.notify(k.voice, ptt.Notice{Kind: ptt.NoticeLeaseExpired, Detail: "the press was not renewed in time"})
	k.press.burst.Stop(now, fmt.Errorf("%w: the floor was not granted within the lease", ptt.ErrWrongState))
	k.refresh(now)
}

// releaseAfterSpeech lets each leg send what it has, unless a clip is being cut short.
func (k *call) releaseAfterSpeech(now time.Time) {
	switch p := &k.press; {
	case !p.held():
	case p.stopSpeaking != nil:
		p.burst.Stop(now, errReleased)
	default:
		p.lease.Stop()
		p.drain()
		p.burst.LetGo(now)
	}
}

// talking reports that this device has a burst under way, its user's or a relayed one.
func (k *call) talking() bool { return k.press.busy() || (k.relay != nil && k.relay.burst.Busy()) }

func (k *call) stopTalking(now time.Time, why error) {
	if k.press.busy() {
		k.press.burst.Stop(now, why)
	}
	if k.relay != nil {
		k.relay.burst.Stop(now, why)
	}
}

// showFloor gives the one floor that the two legs' floors amount to.
func (k *call) showFloor(s *ptt.Call) {
	s.Floor, s.Pressed, s.CarriedBy = ptt.Floor{State: ptt.FloorIdle}, false, ptt.Networks{}
	// A talker on the sidelink is named there; the server may know only their relay.
	if l := k.talkingLeg(); l != nil {
		s.Floor = ptt.Floor{State: ptt.FloorTaken, Talker: l.talk.talker}
	}
	if !k.press.busy() {
		return
	}
	b := k.press.burst
	s.Pressed = !b.Delivered()
	s.CarriedBy = ptt.Networks{On: b.Carries(ptt.OnNetwork), Off: b.Carries(ptt.OffNetwork)}
	holds := func(l *leg) bool {
		return l != nil && b.Asks(l.status.Network) && l.status.Floor.State == ptt.FloorGranted
	}
	switch deciding := k.leg(b.Deciding()); {
	case b.Granted() && (holds(k.on) || holds(k.off)):
		s.Floor = ptt.Floor{State: ptt.FloorGranted, Talker: k.board.profile.User}
	case !s.Pressed:
	case deciding != nil && b.Asks(b.Deciding()) && deciding.status.Floor.State == ptt.FloorQueued:
		s.Floor = deciding.status.Floor
	default:
		s.Floor.State = ptt.FloorRequesting
	}
}

// talkingLeg returns the leg on which another member began to talk first, or nil.
func (k *call) talkingLeg() (first *leg) {
	for l := range k.legs {
		if l.taken() && (first == nil || first.talk.talker == "" || (l.talk.talker != "" && l.talk.since.Before(first.talk.since))) {
			first = l
		}
	}
	return first
}

// pressHost is the call as the user's own bursts see it.
type pressHost struct{ *call }

func (h pressHost) Way(now time.Time, network ptt.Network) burst.Way {
	if !h.meantFor(network) {
		return burst.Way{}
	}
	return h.way(now, network, &h.press.mouth, h.relay != nil && h.relay.burst.Asks(network))
}

func (h pressHost) FailoverWait() time.Duration { return h.board.continuity.FailoverWait }

func (h pressHost) Route(now time.Time, network ptt.Network, part core.Leg) {
	h.press.route(now, network, h.board.legs[part])
}

func (h pressHost) Outcome(now time.Time, outcome ptt.FloorOutcome, reason string) {
	h.showVoice(now) // the answer names the network that gave it
	h.emit(ptt.Event{Type: ptt.EventFloor, Floor: &ptt.FloorEvent{Outcome: outcome, Reason: reason}})
	if from := h.press.timedFrom; outcome == ptt.OutcomeGranted && !from.IsZero() {
		h.measure(ptt.MeasureAccessTime, now.Sub(from))
	}
	h.press.timedFrom = time.Time{}
}

func (h pressHost) Lost(network ptt.Network) {
	if h.meantFor(network) {
		h.notify(network, ptt.Notice{Kind: ptt.NoticeVoiceLost, Detail: "this user's voice is no longer reaching " + audience(network)})
	}
}

func (h pressHost) Late(network ptt.Network) {
	h.notify(network, ptt.Notice{Kind: ptt.NoticeVoiceLost, Detail: "this user's voice is not yet reaching " + audience(network) + "; it is kept to be sent late"})
}

func (h pressHost) Over(now time.Time, why error) {
	p := &h.press
	if p.stopSpeaking != nil {
		(*p.stopSpeaking)(cmp.Or(why, errReleased))
	}
	unsent := p.discard()
	for _, network := range networks {
		if lost := *unsent.of(network); lost > 0 && h.owesSpeech(now, network) {
			h.notify(network, ptt.Notice{Kind: ptt.NoticeSpeechUnsent, Detail: fmt.Sprintf("%v of speech never reached %s", lost, audience(network))})
		}
	}
	p.lease.Stop()
	p.stopWaiting()
	p.only, p.timedFrom, p.stopSpeaking = "", time.Time{}, nil
}

// owesSpeech reports whether the user may expect to be heard on a network.
func (k *call) owesSpeech(now time.Time, network ptt.Network) bool {
	if k.reach == nil {
		return network == k.voice
	}
	unneeded := network == ptt.OffNetwork && k.off == nil && !k.sidelinkWanted(now)
	return k.meantFor(network) && k.board.uses(network) && !unneeded
}

func audience(network ptt.Network) string {
	if network == ptt.OnNetwork {
		return "anybody through the server"
	}
	return "the sidelink"
}
