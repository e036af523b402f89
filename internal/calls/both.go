package calls

import (
	"cmp"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/mcptt-go/mcptt/internal/calls/reach"
	"github.com/mcptt-go/mcptt/internal/core"
	"github.com/mcptt-go/mcptt/ptt"
)

// twoLegs is the part of a call that only one on both networks has.
type twoLegs struct {
	// reach is nil for a call that stays on one network.
	reach   *reach.Machine
	members members
	// relay is nil unless this device is one.
	relay *relay
	// relaying says the same to voice, off the loop.
	relaying atomic.Bool
	// pinned is a call that the user asked for on the sidelink.
	pinned bool
	// chosen is set to the user's choice of priority until a leg has reached it.
	chosen ptt.Priority
	// own is the priority that the user last chose.
	own ptt.Priority
}

// suitsBothNetworks excludes private calls, so that a protected call never has a leg in clear.
func (b *Board) suitsBothNetworks(kind ptt.Kind, target ptt.Target) bool {
	return b.onNet != nil && b.offNet != nil && isGroupCall(kind) &&
		b.onSidelink(ptt.GroupID(target)) && b.groupCall(kind, target) == nil
}

// keepLegs answers, places and drops legs as the call needs them.
func (k *call) keepLegs(now time.Time) {
	for l := range k.legs {
		if k.established && l.is(ptt.Ringing) {
			_ = l.Accept(now) // the user is in the call already; a failure ends only this leg
			l.read(now)
		}
	}
	k.reach.Review(now)
	if k.reach.Over() {
		return
	}
	if k.off == nil && k.board.uses(ptt.OffNetwork) {
		k.board.offNet.Heed(now, ptt.GroupID(k.shown.Target))
	}
	k.followRelaySetting(now)
	k.passOnPriorities(now)
}

// engage gives the user a leg on each network that their voice is meant for.
func (k *call) engage(now time.Time) {
	if k.reach != nil {
		k.reach.Engage(now, k.meantFor(ptt.OnNetwork), k.meantFor(ptt.OffNetwork))
	}
}

// meantFor reports whether the user wants to be heard on a network.
func (k *call) meantFor(network ptt.Network) bool {
	if k.press.only != "" {
		return network == k.press.only
	}
	return !k.pinned || network == ptt.OffNetwork || (k.off == nil && !k.sidelinkUp())
}

func (k *call) sidelinkUp() bool {
	b := k.board
	return b.uses(ptt.OffNetwork) && b.bearerErr == nil && b.onSidelink(ptt.GroupID(k.shown.Target))
}

func (k *call) sidelinkWanted(now time.Time) bool {
	return !k.board.continuity.OnNeed || k.relay != nil || k.press.only == ptt.OffNetwork || k.urgent() ||
		k.serverSilent(now) || (k.on != nil && k.on.Status().Alone)
}

func (k *call) urgent() bool { return k.wantedPriority().Outranks(ptt.PriorityNormal) }

// serverSilent reports that the network leg is there, but cannot be counted on.
func (k *call) serverSilent(now time.Time) bool {
	on, b := k.on, k.board
	return on != nil && (on.status.VoiceLost || !b.server.Reachable ||
		(!on.awaitingSince.IsZero() && now.Sub(on.awaitingSince) >= b.continuity.FailoverWait))
}

// expects reports whether a network has a leg, or is about to get one.
func (k *call) expects(now time.Time, network ptt.Network) bool {
	b := k.board
	switch {
	case k.leg(network).live():
		return true
	case k.reach == nil:
		return false
	case network == ptt.OnNetwork:
		onItsWay := b.server.Registration != ptt.Unregistered && b.server.Err == nil
		return k.reach.AwaitsServer() && b.uses(network) && (b.server.Ready || onItsWay)
	default:
		return k.sidelinkUp() && k.sidelinkWanted(now) && k.reach.MayPlaceSidelink(now)
	}
}

// showVoice tells the user whether the server carries their voice.
func (k *call) showVoice(now time.Time) {
	if voice, reason := k.judgeVoice(now); voice != k.voice {
		k.voice = voice
		k.emit(ptt.Event{Type: ptt.EventMove, Move: &ptt.Move{Reason: reason}})
	}
}

func (k *call) judgeVoice(now time.Time) (ptt.Network, ptt.MoveReason) {
	burst := k.press.burst
	switch {
	case k.reach == nil:
		return k.voice, ""
	case k.off == nil:
		return ptt.OnNetwork, ptt.MoveOtherEnded
	case k.on == nil && !k.reach.AwaitsServer():
		return ptt.OffNetwork, ptt.MoveOtherEnded
	case k.on == nil:
		return ptt.OffNetwork, ptt.MoveServerLost
	case !k.meantFor(ptt.OnNetwork):
		return ptt.OffNetwork, ptt.MoveUser
	case !k.meantFor(ptt.OffNetwork):
		return ptt.OnNetwork, ptt.MoveUser
	case k.serverSilent(now):
		return ptt.OffNetwork, ptt.MoveServerLost
	case !k.on.is(ptt.Active) || now.Before(k.on.doubtedUntil) || (burst != nil && burst.Finishing() && !burst.Carries(ptt.OnNetwork)):
		return k.voice, ""
	case burst == nil || !burst.Granted() || burst.Carries(ptt.OnNetwork) || !burst.Carries(ptt.OffNetwork):
		return ptt.OnNetwork, ptt.MoveServerSteady
	case k.on.status.Alone:
		return ptt.OffNetwork, ptt.MoveSidelinkMember
	default:
		return ptt.OffNetwork, ptt.MoveServerLost
	}
}

// reachHost is the call as package reach sees it.
type reachHost struct{ *call }

func (h reachHost) Facts(now time.Time) reach.Facts {
	b := h.board
	f := reach.Facts{
		Server: h.on.state(), Sidelink: h.off.state(),
		ServerReady: b.uses(ptt.OnNetwork) && b.server.Ready, SidelinkUp: h.sidelinkUp(), SidelinkWanted: h.sidelinkWanted(now),
		Established: h.established, WasActive: h.shown.State == ptt.Active, Urgent: h.urgent(),
		Talking: h.talking(), SidelinkInUse: h.off.taken() || h.members.lapse(now, b.continuity.MemberMemory).After(now),
	}
	if h.on != nil {
		f.Cause, f.WasUp = h.on.status.Cause, h.on.wasUp
		f.ServerTalk = h.on.taken() || h.on.status.Floor.State == ptt.FloorGranted
	}
	return f
}

func (h reachHost) Place(now time.Time, network ptt.Network) {
	b := h.board
	request := core.CallRequest{
		Kind: h.shown.Kind, Target: h.shown.Target, Priority: h.priorityToPlace(),
		Talk: h.press.burst != nil && h.meantFor(network) && h.press.burst.Wants(network),
	}
	part, rejoins, err := h.placeAgain(now, network, request)
	if err == nil && b.legs[part] != nil {
		err = fmt.Errorf("%w: another call already uses this group there", ptt.ErrWrongState)
	}
	if err != nil {
		b.log.Debug("the call's other leg cannot be placed", "call", h.shown.ID, "network", network, "error", err)
		return
	}
	l := h.attach(now, part)
	l.rejoins = l.rejoins || rejoins
	l.priority.copied = request.Priority != h.own && request.Priority != ptt.PriorityNormal
	l.read(now)
	if request.Talk {
		h.press.burst.Asked(network, part)
	}
}

func (h reachHost) Drop(network ptt.Network) {
	l := h.leg(network)
	h.last = l.status
	h.detach(l)
}

func (h reachHost) Refused() {
	err := cmp.Or(h.on.status.Err, fmt.Errorf("the network leg ended as %s", h.on.status.Cause))
	h.notify(ptt.OnNetwork, ptt.Notice{Kind: ptt.NoticeCallRefused, Err: err})
}

func (h reachHost) Doze(now time.Time) {
	h.off.Leg.(core.SidelinkLeg).Doze(now)
	h.detach(h.off)
}
