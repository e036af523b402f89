package calls

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/mcptt-go/mcptt/internal/core"
	"github.com/mcptt-go/mcptt/internal/fsm"
	"github.com/mcptt-go/mcptt/ptt"
)

// After a restart the client asks each network for the calls that the user was in. It
// asks in ways that cannot start a call, raise a priority or take the floor. What comes
// back is adopted as any arriving leg is, and package reach keeps it from then on.

const (
	// maxAbsence is how long after the user was last in a call it is still rejoined.
	maxAbsence = 10 * time.Minute
	// maxAbsences is more calls than a profile allows.
	maxAbsences = 256
	// firstPause follows the first try on a network, and doubles with each further one.
	firstPause = 250 * time.Millisecond
	// serverTries outlast by a minute a server that still counts us as busy in the call.
	// The user is told after patientTries.
	serverTries, patientTries = 9, 4
	probes                    = 3
)

var (
	errTooLongAgo = fmt.Errorf("the user was last in it more than %v ago", maxAbsence)
	errUnanswered = errors.New("nobody in range is in it")
)

// absence is a call that the user was in, and is to return to.
type absence struct {
	storedCall
	// origin is empty if only the user's wish has begun the search. was is the call's last ID in this run.
	origin           origin
	was              ptt.CallID
	wish             *wish
	server, sidelink search
	// attempt is a network leg that no call shows until it is up.
	attempt core.Leg
	// back is set once the user is in the call on either network.
	back bool
	// keyless is why the latest try could not be made, if it was for want of the group's key.
	keyless error
}

// search is the tries on one network.
type search struct {
	open  bool
	tries int
	next  time.Time
	// err is why it was closed in vain.
	err error
}

func (s *search) due(now time.Time) bool { return !now.Before(s.next) }
func (s *search) pause(now time.Time)    { s.next = now.Add(firstPause << (s.tries - 1)) }
func (s *search) close(err error)        { s.open, s.err = false, err }

// absences belong to the loop.
type absences struct {
	board *Board
	list  []*absence
	alarm *core.Alarm
	// unread is why the last run's record could not be read.
	unread error
}

// Recall takes the calls of the last run, or the reason that they are not known, and from
// then on has the calls stored. It comes once, before Start. store is called off the loop.
func (b *Board) Recall(stored StoredCalls, unread error, store func(StoredCalls) error) {
	b.loop.Do(func(time.Time) {
		b.record.store, b.record.calls, b.absences.unread = store, stored.Calls, unread
		if stored.User != b.profile.User {
			return // a device's new user is not in the last one's calls
		}
		for _, call := range stored.Calls[:min(len(stored.Calls), maxAbsences)] {
			b.absences.list = append(b.absences.list, &absence{
				storedCall: call, origin: restarted, server: search{open: call.OnServer && !call.Pinned}, sidelink: search{open: true},
			})
		}
	})
}

// review follows any change of the calls, the networks or the time.
func (as *absences) review(now time.Time) {
	b := as.board
	if err := b.requireRunning(); err != nil {
		for _, a := range as.list {
			a.refuse(err)
		}
		as.alarm.Stop()
		return
	}
	if as.unread != nil {
		b.record.report(as.unread)
		as.unread = nil
	}
	var next time.Time
	as.list = slices.DeleteFunc(as.list, func(a *absence) bool {
		if err := as.pursue(now, a); a.server.open || a.sidelink.open {
			for _, at := range [...]time.Time{a.server.next, a.sidelink.next, a.SeenAt.Add(maxAbsence)} {
				if at.After(now) {
					next = fsm.Earliest(next, at)
				}
			}
			return false
		} else if !a.back && !a.refuse(err) {
			as.tell(a, "is not rejoined", err)
		}
		return true
	})
	as.alarm.Set(next)
	b.record.review(now)
}

// pursue takes the next step towards a call, and says why none is left if that is so.
func (as *absences) pursue(now time.Time, a *absence) error {
	var final error
	switch {
	case !isGroupCall(a.Kind):
		final = errors.New("only group and chat calls can be; call again")
	case a.attempt == nil && now.Sub(a.SeenAt).Abs() >= maxAbsence:
		final = cmp.Or(a.keyless, errTooLongAgo)
	}
	if final != nil {
		a.server.open, a.sidelink.open = false, false
		return final
	}
	if a.server.open {
		as.askServer(now, a)
	}
	if a.sidelink.open {
		as.askSidelink(now, a)
	}
	return cmp.Or(a.server.err, a.sidelink.err)
}

func (as *absences) askServer(now time.Time, a *absence) {
	b, s := as.board, &a.server
	if a.attempt != nil {
		status := a.attempt.Status()
		if status.State != ptt.Ended {
			return
		}
		a.attempt = nil
		s.pause(now)
		err := cmp.Or(status.Err, fmt.Errorf("the request ended as %s", status.Cause))
		switch passing := status.Cause == ptt.CauseBusy || status.Cause == ptt.CauseUnreachable || status.Cause == ptt.CauseNetworkLost; {
		case !passing || s.tries >= serverTries || a.wish != nil:
			s.close(err)
			return
		case s.tries == patientTries && !a.back:
			as.tell(a, "is not rejoined yet", err)
		}
	}
	identity, err := a.identity()
	switch err = cmp.Or(b.requireNetwork(ptt.OnNetwork), err); {
	case err != nil:
	case b.server.Ready && s.due(now):
		if a.attempt, err = b.onNet.Rejoin(now, a.Kind, ptt.GroupID(a.Target), identity); as.waitsForKey(a, err) {
			return
		}
		s.tries++
	case a.wish != nil && !b.server.Ready:
		err = cmp.Or(b.server.Err, errors.New("there is no service"))
	}
	if err != nil {
		s.close(err)
	}
}

func (as *absences) askSidelink(now time.Time, a *absence) {
	b, s := as.board, &a.sidelink
	err := b.requireNetwork(ptt.OffNetwork)
	switch {
	case err != nil || b.bearerErr != nil || !s.due(now):
	case s.tries == probes:
		err = errUnanswered
	default:
		s.tries++
		s.pause(now)
		err = b.offNet.Probe(ptt.GroupID(a.Target))
	}
	if err != nil {
		s.close(err)
	}
}

func (as *absences) tell(a *absence, outcome string, why error) {
	call, notice := string(a.Kind)+" call in", core.Notice{Group: ptt.GroupID(a.Target)}
	if a.Kind == ptt.KindPrivate {
		call, notice = "private call with", core.Notice{User: ptt.UserID(a.Target)}
	}
	if a.Priority.Outranks(ptt.PriorityNormal) {
		call = string(a.Priority) + " " + call
	}
	notice.Err = fmt.Errorf("the %s %s %s %s: %w", call, a.Target, a.origin, outcome, why)
	as.board.warn(notice)
}

// hides reports whether a leg is an attempt that is not up. A failed one is then no call at all.
func (as *absences) hides(part core.Leg) bool {
	return slices.ContainsFunc(as.list, func(a *absence) bool { return a.attempt == part }) && part.Status().State != ptt.Active
}

func (as *absences) of(k *call) *absence {
	for _, a := range as.list {
		if a.Target == k.shown.Target && isGroupCall(a.Kind) && isGroupCall(k.shown.Kind) {
			return a
		}
	}
	return nil
}

// found ends the search on the network where a call has got a leg, in whatever way.
func (as *absences) found(now time.Time, l *leg) {
	k := l.call
	a := as.of(k)
	if a == nil {
		return
	}
	s := &a.sidelink
	if l == k.on {
		s, l.rejoins, a.attempt = &a.server, l.Leg == a.attempt, nil
	}
	if s.open && !k.established {
		k.shown.Caller, k.waitedOnUser, k.pinned = a.Caller, true, a.Pinned
		k.onServer, k.identity = a.OnServer, a.Identity
		if l.is(ptt.Ringing) {
			_ = l.Accept(now) // the user answered it before the restart; a failure ends the leg
		}
	}
	a.back, s.open = true, false
	if w := a.wish; w != nil {
		a.wish = nil
		as.board.loop.Later(func(time.Time) { w.grant(k.shown) })
	}
	if k.reach == nil {
		as.forget(now, k)
	}
	as.board.loop.Later(as.review)
}

// forget stops looking for further legs of a call.
func (as *absences) forget(now time.Time, k *call) {
	if a := as.of(k); a != nil {
		as.drop(now, a)
	}
}

func (as *absences) drop(now time.Time, a *absence) {
	if a.attempt != nil {
		a.attempt.Hangup(now)
	}
	a.refuse(errCallEnded)
	as.list = slices.DeleteFunc(as.list, func(other *absence) bool { return other == a })
}

// replaceFailedRejoin is for a user who has called the group while its old call was being
// asked for, or whose call goes on over the sidelink. If the server's is over, a new one starts now.
func (k *call) replaceFailedRejoin(now time.Time) {
	if l := k.on; l != nil && l.rejoins && !l.wasUp && !l.live() {
		k.detach(l)
		k.identity = ""
		if (reachHost{k}).Place(now, ptt.OnNetwork); k.on == nil {
			k.attach(now, l.Leg)
		}
	}
}
