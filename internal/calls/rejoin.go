package calls

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/mcptt-go/mcptt/internal/core"
	"github.com/mcptt-go/mcptt/ptt"
)

// A call that the network has lost, or that the user wants back, is sought as one from
// before a restart is: in ways that cannot start a call.

// rejoinWait bounds a rejoin that the user waits for. It outlasts a call's set-up.
const rejoinWait = 20 * time.Second

// minStay keeps a call that is lost as soon as it is back from being rejoined in a tight loop.
const minStay = 2 * time.Second

// origin is why a call is sought, in the words of a notice.
type origin string

const (
	restarted origin = "from before the restart"
	lost      origin = "that was lost with the network"
	unkeyed   origin = "that came before its key"
)

// wish is a user's wait for a call.
type wish struct {
	call ptt.Call
	errand
}

func (w *wish) grant(call ptt.Call) {
	w.call = call
	w.finish(nil)
}

// noteIdentity keeps the server's name for the call, which may come after the call is up.
func (k *call) noteIdentity() {
	if k.on != nil && k.on.wasUp {
		k.onServer, k.identity = true, cmp.Or(k.on.Leg.(core.ServerLeg).SessionIdentity(), k.identity)
	}
}

// remember keeps the way back into a call that is ending, and reports whether there is one.
func (b *Board) remember(now time.Time, k *call) bool {
	if len(b.history) == historyLength {
		delete(b.waysBack, b.history[historyLength-1].ID)
	}
	if !isGroupCall(k.shown.Kind) || k.shown.State != ptt.Active {
		return false
	}
	way := k.stored()
	b.waysBack[k.shown.ID] = way
	cause := k.last.Cause
	if as := &b.absences; (cause == ptt.CauseNetworkLost || cause == ptt.CauseUnreachable) && way.OnServer && !way.Pinned && len(as.list) < maxAbsences {
		as.forget(now, k)
		way.SeenAt = now
		as.list = append(as.list, &absence{storedCall: way, origin: lost, was: k.shown.ID, server: search{open: true, next: k.shown.StartedAt.Add(minStay)}})
		b.loop.Later(as.review)
	}
	return true
}

// giveUpLost stops the search for a call that has ended, and reports whether there was one.
func (b *Board) giveUpLost(id ptt.CallID) (found bool) {
	b.loop.Do(func(now time.Time) {
		as := &b.absences
		i := slices.IndexFunc(as.list, func(a *absence) bool { return a.was == id })
		if found = i >= 0 && id != "" && !as.list[i].back; found {
			as.drop(now, as.list[i])
			as.review(now)
		}
	})
	return found
}

// Rejoin returns to a group or chat call in the history, or with "" to the latest.
func (b *Board) Rejoin(ctx context.Context, id ptt.CallID) (snapshot ptt.Call, err error) {
	var w *wish
	b.loop.Do(func(now time.Time) {
		var way storedCall
		if k, _ := b.liveCall(id); k != nil {
			snapshot = k.shown
		} else if id, way, err = b.wayBack(id); err != nil {
			return
		} else if k = b.groupCall(way.Kind, way.Target); k == nil {
			w, err = b.absences.ask(now, id, way)
		} else if err = k.rejoin(now, ptt.CallRequest{Network: ptt.OffNetwork}); err == nil { // answers it, and places no leg
			k.refresh(now)
			snapshot = k.shown
		}
	})
	if w == nil {
		return snapshot, err
	}
	if err := w.wait(ctx); err != nil {
		return ptt.Call{}, err
	}
	return w.call, nil
}

func (b *Board) wayBack(id ptt.CallID) (ptt.CallID, storedCall, error) {
	if err := b.requireRunning(); err != nil {
		return "", storedCall{}, err
	}
	for _, ended := range b.history {
		switch {
		case ended.Rejoinable && (id == "" || id == ended.ID):
			return ended.ID, b.waysBack[ended.ID], nil
		case id == ended.ID:
			return "", storedCall{}, fmt.Errorf("%w: only a group or chat call that the user was in can be rejoined; call again", ptt.ErrWrongState)
		}
	}
	return "", storedCall{}, fmt.Errorf("%w: the history has no such call to rejoin", ptt.ErrNotFound)
}

// ask begins a search for a user who waits, and who is therefore told of the first failure.
func (as *absences) ask(now time.Time, id ptt.CallID, way storedCall) (*wish, error) {
	b := as.board
	i := slices.IndexFunc(as.list, func(a *absence) bool { return a.Target == way.Target && isGroupCall(a.Kind) })
	switch {
	case i >= 0 && as.list[i].wish != nil:
		return as.list[i].wish, nil
	case i >= 0 && as.list[i].server.open && !b.server.Ready:
		return nil, fmt.Errorf("%w: there is no service; the call is rejoined once there is", ptt.ErrUnavailable)
	case i < 0 && len(as.list) >= maxAbsences:
		return nil, fmt.Errorf("%w: %d calls are being rejoined", ptt.ErrLimit, maxAbsences)
	case i < 0:
		way.SeenAt, i = now, len(as.list)
		as.list = append(as.list, &absence{storedCall: way, was: id, server: search{open: way.OnServer && !way.Pinned}})
	}
	a, w := as.list[i], new(wish)
	a.wish, a.server.next, a.sidelink = w, time.Time{}, search{open: true}
	w.begin(b, now.Add(rejoinWait), func(now time.Time) {
		a.refuse(fmt.Errorf("%w: no network has answered within %v", ptt.ErrUnavailable, rejoinWait))
		as.drop(now, a)
	})
	if b.uses(ptt.OffNetwork) {
		b.offNet.Heed(now, ptt.GroupID(way.Target))
	}
	as.review(now)
	return w, nil
}

// refuse ends the user's wait in vain, and reports whether there was one.
func (a *absence) refuse(err error) bool {
	w := a.wish
	if w == nil {
		return false
	}
	if errors.Is(err, errUnanswered) {
		err = fmt.Errorf("%w: %w", ptt.ErrNotFound, err)
	} else if !slices.ContainsFunc(errorClasses, func(class error) bool { return errors.Is(err, class) }) {
		err = fmt.Errorf("%w: %w", ptt.ErrUnavailable, err)
	}
	a.wish = nil
	w.finish(err)
	return true
}

var errorClasses = []error{ptt.ErrInvalid, ptt.ErrNotFound, ptt.ErrNotPermitted, ptt.ErrWrongState, ptt.ErrUnavailable, ptt.ErrLimit}

// identity is what the server is asked for. A chat has no rejoining of its own, and is joined by
// its group (10.1.2.2.1.1), unless the user has asked for that very call.
func (a *absence) identity() (string, error) {
	switch {
	case a.Kind == ptt.KindChat && a.origin != "":
		return "", nil
	case a.Identity == "":
		return "", fmt.Errorf("%w: the server had given the call no session identity", ptt.ErrWrongState)
	}
	return a.Identity, nil
}

// placeAgain gives a call a further leg. A network leg that was lost is asked for by the call's
// identity, unless it is to carry a priority or a press, which a rejoin cannot.
func (k *call) placeAgain(now time.Time, network ptt.Network, request core.CallRequest) (part core.Leg, rejoins bool, err error) {
	plain := request.Kind == ptt.KindGroup && request.Priority == ptt.PriorityNormal && !request.Talk
	if network == ptt.OnNetwork && plain && k.identity != "" && k.reach != nil && k.reach.Returning() {
		if part, err = k.board.onNet.Rejoin(now, request.Kind, ptt.GroupID(request.Target), k.identity); err == nil {
			return part, true, nil
		}
	}
	part, err = k.board.placeLeg(now, network, request)
	return part, false, err
}
