package calls

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/mcptt-go/mcptt/internal/core"
	"github.com/mcptt-go/mcptt/internal/fsm"
	"github.com/mcptt-go/mcptt/internal/settings"
	"github.com/mcptt-go/mcptt/ptt"
)

const (
	// maxEmergencies bounds the groups that are listed; the oldest makes room.
	maxEmergencies = 256
	// maxDoubt is how long one stays listed that is not current.
	maxDoubt = time.Hour
	// endWait is how long the server has to confirm an end.
	endWait = 10 * time.Second
)

// emergencies are the groups that the server holds in emergency or imminent peril. They
// belong to the loop.
type emergencies struct {
	board   *Board
	list    []*emergency
	endings []*ending
	alarm   *core.Alarm
}

type emergency struct {
	ptt.GroupEmergency
	// dropAt is set while it is not current.
	dropAt time.Time
}

// ending is the user's request for the end of one.
type ending struct {
	group    ptt.GroupID
	priority ptt.Priority
	// in is the call whose priority is being lowered, if it is done that way.
	in *call
	errand
}

// GroupEmergencies returns those that stand, oldest first.
func (b *Board) GroupEmergencies() []ptt.GroupEmergency {
	list := []ptt.GroupEmergency{}
	b.loop.Do(func(time.Time) {
		for _, e := range b.emergencies.list {
			list = append(list, e.GroupEmergency)
		}
	})
	return list
}

func (es *emergencies) find(group ptt.GroupID) *emergency {
	if i := slices.IndexFunc(es.list, func(e *emergency) bool { return e.Group == group }); i >= 0 {
		return es.list[i]
	}
	return nil
}

func (o observer) GroupChanged(news core.GroupNews) {
	es, now := &o.emergencies, time.Now()
	e := es.find(news.Group)
	ends := func(p ptt.Priority) bool { return (p == news.Priority) == news.Over }
	switch {
	case news.Over || news.Priority == ptt.PriorityNormal:
		if e != nil && ends(e.Priority) {
			e.Current = true
			es.remove(e)
		}
	case e == nil || e.Priority != news.Priority:
		es.add(now, e, news)
	default:
		es.setCurrent(now, e, true)
	}
	for _, ending := range slices.Clone(es.endings) {
		if ending.group == news.Group && ends(ending.priority) {
			es.settle(ending, news.Priority.Outranks(ending.priority))
		}
	}
}

// settle takes the end of what an ending was for, which may have given way to worse.
func (es *emergencies) settle(e *ending, overtaken bool) {
	if overtaken {
		es.finish(e, fmt.Errorf("%w: the group is in emergency now; end that instead", ptt.ErrWrongState))
	} else {
		es.finish(e, nil)
	}
}

// add lists news, in place of old if that is set.
func (es *emergencies) add(now time.Time, old *emergency, news core.GroupNews) {
	es.list = slices.DeleteFunc(es.list, func(e *emergency) bool { return e == old })
	if len(es.list) == maxEmergencies {
		es.list[0].Current = false
		es.remove(es.list[0])
	}
	e := &emergency{GroupEmergency: ptt.GroupEmergency{
		Group: news.Group, Priority: news.Priority, User: news.User, Active: true, Current: true, Since: now,
	}}
	es.list = append(es.list, e)
	es.publish(e)
}

func (es *emergencies) remove(e *emergency) {
	es.list = slices.DeleteFunc(es.list, func(other *emergency) bool { return other == e })
	e.Active = false
	es.publish(e)
}

func (es *emergencies) setCurrent(now time.Time, e *emergency, current bool) {
	if e.Current == current {
		return
	}
	if e.Current, e.dropAt = current, (time.Time{}); !current {
		e.dropAt = now.Add(maxDoubt)
		es.board.loop.Later(es.review)
	}
	es.publish(e)
}

func (es *emergencies) publish(e *emergency) {
	es.board.events.Publish(ptt.Event{Type: ptt.EventGroupEmergency, Network: ptt.OnNetwork, GroupEmergency: new(e.GroupEmergency)})
}

// serverChanged doubts them all at any break in service: no server need repeat what we missed.
func (es *emergencies) serverChanged(now time.Time, before, after core.ServerStatus) {
	if before.Ready && !after.Ready || before.Reachable && !after.Reachable || after.Stalled && !before.Stalled ||
		before.Registration == ptt.Registered && after.Registration != ptt.Registered {
		for _, e := range es.list {
			es.setCurrent(now, e, false)
		}
	}
}

// review follows any change of the calls, the server or the time.
func (es *emergencies) review(now time.Time) {
	b := es.board
	unused := b.requireNetwork(ptt.OnNetwork)
	var next time.Time
	for _, e := range slices.Clone(es.list) {
		switch k := es.callOf(e.Group); {
		case k != nil && k.on.status.Priority == e.Priority && b.server.Ready && !b.server.Stalled:
			es.setCurrent(now, e, true)
		case k == nil && (unused != nil || b.server.Ready && !b.hearsOf(e.Group)):
			es.setCurrent(now, e, false)
		}
		if !e.Current && !now.Before(e.dropAt) {
			es.remove(e)
		} else if !b.closed {
			next = fsm.Earliest(next, e.dropAt)
		}
	}
	es.alarm.Set(next)
	for _, e := range slices.Clone(es.endings) {
		if unused != nil {
			es.finish(e, unused)
		}
	}
}

// callOf returns the group's call, if the user is in it on the network.
func (es *emergencies) callOf(group ptt.GroupID) *call {
	if k := es.board.groupCall(ptt.KindGroup, ptt.Target(group)); k != nil && k.on.is(ptt.Active) {
		return k
	}
	return nil
}

// hearsOf reports whether the server would tell us of a change outside the group's call.
func (b *Board) hearsOf(group ptt.GroupID) bool {
	return slices.ContainsFunc(b.server.Affiliations, func(a ptt.Affiliation) bool { return a.Group == group && a.State != ptt.NotAffiliated })
}

// clear forgets the last user's.
func (es *emergencies) clear() {
	for _, e := range slices.Clone(es.list) {
		e.Current = false
		es.remove(e)
	}
}

// EndGroupEmergency ends a group's emergency or imminent peril, and returns the server's verdict.
func (b *Board) EndGroupEmergency(ctx context.Context, group ptt.GroupID, priority ptt.Priority) (err error) {
	if err := settings.CheckURI(string(group)); err != nil {
		return fmt.Errorf("%w: group: %w", ptt.ErrInvalid, err)
	}
	if priority != "" && priority != ptt.PriorityEmergency && priority != ptt.PriorityImminentPeril {
		return fmt.Errorf("%w: priority is %.80q; use emergency or imminent-peril, or leave it out", ptt.ErrInvalid, priority)
	}
	var e *ending
	b.loop.Do(func(now time.Time) { e, err = b.emergencies.end(now, group, priority) })
	if err != nil {
		return err
	}
	return e.wait(ctx)
}

func (es *emergencies) end(now time.Time, group ptt.GroupID, priority ptt.Priority) (*ending, error) {
	b := es.board
	if listed := es.find(group); listed != nil {
		priority = cmp.Or(priority, listed.Priority)
	}
	e := &ending{group: group, priority: cmp.Or(priority, ptt.PriorityEmergency)}
	permission := ptt.AllowCancelGroupEmergency
	if e.priority == ptt.PriorityImminentPeril {
		permission = ptt.AllowCancelImminentPeril
	}
	if err := b.requireNetwork(ptt.OnNetwork); err != nil {
		return nil, fmt.Errorf("%w; on the sidelink an emergency belongs to its call, so set that call's priority to normal", err)
	}
	if err := b.profile.Permissions.Require(permission); err != nil {
		return nil, err
	}
	if i := slices.IndexFunc(es.endings, func(other *ending) bool { return other.group == group && other.priority == e.priority }); i >= 0 {
		return es.endings[i], nil
	}
	if len(es.endings) >= maxErrands {
		return nil, fmt.Errorf("%w: %d requests await the server; try again later", ptt.ErrLimit, maxErrands)
	}
	if k := es.callOf(group); k != nil && k.on.status.Priority == e.priority {
		if err := k.setPriority(now, ptt.PriorityNormal); err != nil {
			return nil, err
		}
		e.in = k
		b.loop.Later(k.refresh)
	}
	es.endings = append(es.endings, e)
	e.begin(b, now.Add(endWait), func(now time.Time) {
		es.fail(now, e, fmt.Errorf("%w: the server has not confirmed the end within %v; try again", ptt.ErrUnavailable, endWait))
	})
	if e.in == nil {
		b.onNet.EndEmergency(now, group, e.priority, func(now time.Time, err error) {
			if err != nil && slices.Contains(es.endings, e) {
				es.fail(now, e, err)
			}
		})
	}
	return e, nil
}

// fail tells the user. Without an answer, nobody knows whether the server has acted.
func (es *emergencies) fail(now time.Time, e *ending, err error) {
	if listed := es.find(e.group); listed != nil && errors.Is(err, ptt.ErrUnavailable) {
		es.setCurrent(now, listed, false)
	}
	observer{es.board}.Notice(core.Notice{Network: ptt.OnNetwork, Kind: ptt.NoticePriorityRefused, Group: e.group, Err: err})
	es.finish(e, err)
}

// refusedIn takes the server's refusal to change a call's priority, of which the user is told anyway.
func (es *emergencies) refusedIn(k *call, err error) {
	if i := slices.IndexFunc(es.endings, func(e *ending) bool { return e.in == k }); i >= 0 {
		es.finish(es.endings[i], fmt.Errorf("%w: %w", ptt.ErrWrongState, err))
	}
}

func (es *emergencies) finish(e *ending, err error) {
	es.endings = slices.DeleteFunc(es.endings, func(other *ending) bool { return other == e })
	e.finish(err)
}
