package location

import (
	"cmp"
	"fmt"
	"reflect"
	"slices"
	"time"

	"github.com/mcptt-go/mcptt/internal/fsm"
	"github.com/mcptt-go/mcptt/internal/sip/sipbody"
	"github.com/mcptt-go/mcptt/ptt"
)

// set is one half of the configuration in force.
type set struct {
	coordinates sipbody.Flag
	interval    *time.Duration
	triggers    []*trigger
}

type trigger struct {
	sipbody.Trigger
	// since is when a periodic trigger's present period began.
	since time.Time
	// side is of an area's border.
	side side
}

type side uint8

const (
	unknown side = iota
	inside
	outside
)

// with returns the set after a configuration. A trigger that is given again as it was
// keeps its time and its side, so that a server that repeats itself still gets reports.
func (s set) with(now time.Time, given sipbody.LocationSet, update bool) (set, error) {
	next := set{coordinates: given.Coordinates, interval: given.Interval}
	if update {
		if next.interval = cmp.Or(given.Interval, s.interval); given.Coordinates != sipbody.True {
			next.coordinates = s.coordinates // an update only adds
		}
		next.triggers = slices.DeleteFunc(slices.Clone(s.triggers), func(old *trigger) bool {
			return slices.ContainsFunc(given.Triggers, func(t sipbody.Trigger) bool { return t.ID == old.ID })
		})
	}
	for _, t := range given.Triggers {
		fresh := trigger{Trigger: t, since: now}
		if i := slices.IndexFunc(s.triggers, func(old *trigger) bool { return reflect.DeepEqual(old.Trigger, t) }); i >= 0 {
			fresh = *s.triggers[i]
		}
		next.triggers = append(next.triggers, &fresh)
	}
	if len(next.triggers) > sipbody.MaxTriggers {
		return s, fmt.Errorf("%w: the update would make more than %d triggers", sipbody.ErrTooLarge, sipbody.MaxTriggers)
	}
	return next, nil
}

func (s set) isEmpty() bool {
	return s.coordinates == sipbody.Absent && s.interval == nil && len(s.triggers) == 0
}

// canFire is false for a set whose triggers all need a modem.
func (s set) canFire() bool {
	return slices.ContainsFunc(s.triggers, func(t *trigger) bool { return t.Kind != "" })
}

func (s set) has(kinds ...sipbody.TriggerKind) bool {
	return slices.ContainsFunc(s.triggers, func(t *trigger) bool { return slices.Contains(kinds, t.Kind) })
}

// named returns the IDs of the triggers of a kind.
func (s set) named(kind sipbody.TriggerKind) (ids []string) {
	for _, t := range s.triggers {
		if t.Kind == kind {
			ids = append(ids, t.ID)
		}
	}
	return ids
}

func (t *trigger) period() time.Duration { return max(time.Duration(t.Amount)*time.Second, minGap) }

func (s set) restart(now time.Time) {
	for _, t := range s.triggers {
		t.since = now
	}
}

func (s set) deadline() (next time.Time) {
	for _, t := range s.triggers {
		if t.Kind == sipbody.Periodic {
			next = fsm.Earliest(next, t.since.Add(t.period()))
		}
	}
	return next
}

// elapsed returns the periodic triggers that are due, and begins their next period.
func (s set) elapsed(now time.Time) (ids []string) {
	for _, t := range s.triggers {
		if passed := now.Sub(t.since); t.Kind == sipbody.Periodic && passed >= t.period() {
			t.since, ids = t.since.Add(passed.Truncate(t.period())), append(ids, t.ID)
		}
	}
	return ids
}

// moved returns the triggers that fire at a position, which is that many metres from
// the last one reported.
func (s set) moved(to ptt.Location, metres float64) (ids []string) {
	crossed := false
	for _, t := range s.triggers {
		switch t.Kind {
		case sipbody.Travelled:
			if metres >= float64(max(t.Amount, 1)) {
				ids = append(ids, t.ID)
			}
		case sipbody.EnterArea, sipbody.ExitArea:
			was := t.side
			if t.side = outside; contains(t.Area, to) {
				t.side = inside
			}
			if was == unknown || was == t.side {
				continue
			}
			if crossed = true; (t.side == inside) == (t.Kind == sipbody.EnterArea) {
				ids = append(ids, t.ID)
			}
		}
	}
	if crossed {
		ids = append(ids, s.named(sipbody.AnyArea)...)
	}
	return ids
}
