package calls

import (
	"cmp"
	"time"

	"github.com/mcptt-go/mcptt/ptt"
)

// echoPause is how long after a leg's priority has fallen a relay does not raise it
// again: what it hears meanwhile may be another relay's late copy.
const echoPause = 5 * time.Second

// legPriority is what a leg still has to do about the call's priority.
type legPriority struct {
	// owed is to be asked for once the leg is active, and no sooner than notBefore.
	owed      ptt.Priority
	notBefore time.Time
	// copied is set when we gave the leg its priority only because the other had it.
	copied bool
}

// setPriority changes each leg, and succeeds if one of them takes the change.
func (k *call) setPriority(now time.Time, priority ptt.Priority) error {
	if err := permitChange(k.board.profile.Permissions, k.shown, priority); err != nil {
		return err
	}
	var refusal error
	taken := false
	for l := range k.legs {
		l.priority = legPriority{}
		switch {
		case k.reach != nil && l == k.off && l.is(ptt.Connecting):
			l.priority.owed, taken = priority, true
		case l.status.Priority != priority || l == k.on: // the server may be about to confirm another
			err := l.SetPriority(now, priority)
			taken, refusal = taken || err == nil, cmp.Or(refusal, err)
		}
	}
	if !taken {
		return refusal
	}
	if k.chosen, k.own = priority, priority; priority != ptt.PriorityNormal {
		k.engage(now)
	}
	return nil
}

// wantedPriority keeps an emergency that a dying server never confirmed.
func (k *call) wantedPriority() ptt.Priority {
	highest := k.shown.Priority
	for l := range k.legs {
		if l.is(ptt.Active) && l.status.Priority.Outranks(highest) {
			highest = l.status.Priority
		}
	}
	return cmp.Or(k.chosen, highest)
}

// priorityToPlace is that of a further leg, as far as this user may ask for it.
func (k *call) priorityToPlace() ptt.Priority {
	request := ptt.CallRequest{Kind: k.shown.Kind, Priority: k.wantedPriority()}
	if permitCall(k.board.profile.Permissions, request) != nil {
		return ptt.PriorityNormal
	}
	return request.Priority
}

// readPriority decides what a change on this leg means for the other.
func (l *leg) readPriority(now time.Time, was ptt.Priority) {
	k, is := l.call, l.status.Priority
	if l.is(ptt.Active) && was == k.own && was.Outranks(is) && (!l.other().live() || l.other().status.Priority != was) {
		k.own = ptt.PriorityNormal // it has been ended, and the next may be somebody else's
	}
	if k.reach == nil || !l.is(ptt.Active) {
		return
	}
	if is == k.chosen {
		k.chosen = ""
	}
	other := l.other()
	if was.Outranks(is) {
		l.priority = legPriority{notBefore: now.Add(echoPause)}
	}
	switch {
	case !other.live():
	case was.Outranks(is):
		// An emergency that the server has ended must not linger on the sidelink,
		// unless it may be that of somebody whom the server cannot hear.
		serverRules := l == k.on && !k.members.lapse(now, k.board.continuity.MemberMemory).After(now)
		if other.priority.copied || (serverRules && other.status.Priority == was) {
			other.priority = legPriority{owed: is}
		}
	case k.relay != nil && is != was && is.Outranks(other.status.Priority):
		other.priority.owed, other.priority.copied = is, true
	}
}

func (k *call) passOnPriorities(now time.Time) {
	for l := range k.legs {
		p := &l.priority
		if p.owed == "" || !l.is(ptt.Active) || now.Before(p.notBefore) {
			continue
		}
		owed, raises := p.owed, p.owed.Outranks(l.status.Priority)
		p.owed = ""
		view := ptt.Call{Kind: k.shown.Kind, Network: l.status.Network, Priority: l.status.Priority}
		err := permitChange(k.board.profile.Permissions, view, owed)
		if err == nil {
			err = l.SetPriority(now, owed)
		}
		if err != nil && raises { // a priority that we may not lower rightly stays
			k.notify(l.status.Network, ptt.Notice{Kind: ptt.NoticePriorityRefused, Err: err})
		}
	}
}
