// Package alias keeps a user's functional aliases (TS 24.379 9A): what the user wants,
// what the server has said, and so what is to be published next. It does no I/O.
package alias

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/mcptt-go/mcptt/internal/core"
	"github.com/mcptt-go/mcptt/internal/fsm"
	"github.com/mcptt-go/mcptt/ptt"
)

// Max bounds the aliases of a Set. One that is not held makes room for another.
const Max = 16

// Host is what a Set reports to.
type Host interface {
	// Changed says that List or Stored may differ.
	Changed()
	Notice(kind ptt.NoticeKind, err error)
	Trace(*fsm.Transition)
}

// Set implements core.Aliases. It is used on the loop.
type Set struct {
	host Host
	// list has the alias that the user chose last at its end.
	list    []*alias
	watcher func(time.Time)
	// singly is set once a request for several has been refused as a whole.
	singly bool
}

// New returns an empty set.
func New(host Host) *Set { return &Set{host: host, watcher: func(time.Time) {}} }

// Same compares two aliases, whose hosts have no letter case.
func Same(a, b ptt.AliasID) bool {
	nameA, hostA, _ := strings.Cut(string(a), "@")
	nameB, hostB, _ := strings.Cut(string(b), "@")
	return nameA == nameB && strings.EqualFold(hostA, hostB)
}

func (s *Set) those(states ...fsm.State) (found []*alias) {
	for _, a := range s.list {
		if a.is(states...) {
			found = append(found, a)
		}
	}
	return found
}

func (s *Set) index(id ptt.AliasID) int {
	return slices.IndexFunc(s.list, func(a *alias) bool { return Same(a.id, id) })
}

// add puts a new alias first, and returns nil if there is no room.
func (s *Set) add(id ptt.AliasID) *alias {
	if len(s.list) == Max {
		spare := slices.IndexFunc(s.list, func(a *alias) bool { return a.is(unheld...) })
		if spare < 0 {
			return nil
		}
		s.list = slices.Delete(s.list, spare, spare+1)
	}
	a := &alias{id: id, machine: table.Start(s.host.Trace), tell: s.tell}
	s.list = slices.Insert(s.list, 0, a)
	return a
}

func (s *Set) tell(kind ptt.NoticeKind, a *alias) {
	s.host.Notice(kind, fmt.Errorf("%s: %w", a.id, a.err))
}

// choose puts an alias last, and returns nil if there is no room.
func (s *Set) choose(id ptt.AliasID) *alias {
	if s.index(id) < 0 && s.add(id) == nil {
		return nil
	}
	i := s.index(id)
	a := s.list[i]
	s.list = append(slices.Delete(s.list, i, i+1), a)
	return a
}

// changed ends each input.
func (s *Set) changed() {
	s.list = slices.DeleteFunc(s.list, func(a *alias) bool { return a.is(inactive) })
	s.singly = s.singly && s.those(undecided...) != nil
	s.host.Changed()
}

// Activate asks for an alias, and with force takes it from another user. It becomes the
// one that is presented.
func (s *Set) Activate(now time.Time, id ptt.AliasID, force bool) error {
	a, on := s.choose(id), activate
	if a == nil {
		return fmt.Errorf("%w: the user has %d aliases; deactivate one first", ptt.ErrLimit, Max)
	}
	if force {
		on = takeOver
	}
	a.move(on, input{})
	s.changed()
	s.watcher(now)
	return nil
}

// Deactivate gives an alias up, or forgets one that is not held.
func (s *Set) Deactivate(now time.Time, id ptt.AliasID) {
	if i := s.index(id); i >= 0 {
		s.list[i].move(deactivate, input{})
		s.changed()
		s.watcher(now)
	}
}

// Restrict gives up the aliases that permit returns an error for.
func (s *Set) Restrict(now time.Time, permit func(ptt.AliasID) error) {
	for _, a := range s.those(wanted...) {
		if err := permit(a.id); err != nil {
			a.move(forbidden, input{err: err})
		}
	}
	s.changed()
	s.watcher(now)
}

// Stored returns what must outlast a restart: the aliases that are wanted, and those
// whose end the server has yet to confirm.
func (s *Set) Stored() (kept, leaving []ptt.AliasID) {
	return idsOf(s.those(wanted...)), idsOf(s.those(deactivating))
}

// Restore replaces the set with what Stored gave.
func (s *Set) Restore(kept, leaving []ptt.AliasID) {
	s.list = nil
	for i, id := range slices.Concat(kept, leaving) {
		if a := s.choose(id); a != nil {
			if a.move(recalled, input{}); i >= len(kept) {
				a.move(deactivate, input{})
			}
		}
	}
	s.changed()
}

func idsOf(list []*alias) []ptt.AliasID {
	ids := make([]ptt.AliasID, len(list))
	for i, a := range list {
		ids[i] = a.id
	}
	return ids
}

// List returns those that are not inactive.
func (s *Set) List() (list []ptt.Alias) {
	presented := s.Presented()
	for _, a := range s.list {
		shown := ptt.Alias{ID: a.id, State: a.shown(), Presented: a.id == presented && a.is(active)}
		if a.err != nil {
			shown.Detail = a.err.Error()
		}
		list = append(list, shown)
	}
	return list
}

// The rest is core.Aliases.

// Watch implements core.Aliases.
func (s *Set) Watch(changed func(time.Time)) { s.watcher = changed }

// Presented counts one that is returning, since the server passes on only what is active.
func (s *Set) Presented() ptt.AliasID {
	for _, a := range slices.Backward(s.list) {
		if a.is(active, returning) {
			return a.id
		}
	}
	return ""
}

// Wanted implements core.Aliases.
func (s *Set) Wanted() bool {
	return slices.ContainsFunc(s.list, func(a *alias) bool { return !a.is(unheld...) })
}

// batch returns the undecided aliases that the next request is for. A take-over applies
// to all of a request, so nothing else is asked for beside one.
func (s *Set) batch() (batch []*alias, takeOver bool) {
	if batch = s.those(takingOver); batch != nil {
		return batch, true
	}
	if batch = s.those(undecided...); s.singly && batch != nil {
		return batch[:1], false
	}
	return batch, false
}

// Owed implements core.Aliases.
func (s *Set) Owed() bool {
	batch, _ := s.batch()
	return slices.ContainsFunc(append(batch, s.those(deactivating)...), func(a *alias) bool { return !a.asked })
}

// Ask implements core.Aliases.
func (s *Set) Ask() (ids []ptt.AliasID, takeOver bool) {
	batch, takeOver := s.batch()
	for _, a := range s.list {
		a.asked = slices.Contains(batch, a) || a.is(deactivating)
	}
	return idsOf(append(s.those(active), batch...)), takeOver
}

// Told implements core.Aliases.
func (s *Set) Told(grants []core.AliasGrant, answers bool) {
	s.take(grants, input{answers: answers, latest: !s.Owed()})
}

// Refused asks for one at a time, where one bad alias may have cost the others.
func (s *Set) Refused(grants []core.AliasGrant, err error) {
	if batch, _ := s.batch(); len(batch) > 1 && !s.singly {
		s.singly = true
		for _, a := range s.list {
			a.asked = false
		}
	}
	s.take(grants, input{answers: true, err: err})
}

func (s *Set) take(grants []core.AliasGrant, in input) {
	for _, grant := range grants {
		if grant.State == ptt.AliasActive && in.answers && in.latest && s.index(grant.ID) < 0 {
			s.add(grant.ID) // the server's own doing
		}
	}
	for _, a := range s.list {
		switch i := slices.IndexFunc(grants, func(g core.AliasGrant) bool { return Same(g.ID, a.id) }); {
		case i < 0:
			a.move(saysAbsent, in)
		case grants[i].State == ptt.AliasActive:
			a.move(saysActive, in)
		case grants[i].State == ptt.AliasTakeOverPossible:
			a.move(saysOffered, in)
		}
	}
	s.changed()
}

// Unconfirmed implements core.Aliases.
func (s *Set) Unconfirmed() { s.moveAll(unconfirmed) }

// Suspended implements core.Aliases.
func (s *Set) Suspended() {
	for _, a := range s.list {
		a.asked = false
	}
	s.moveAll(suspended)
}

func (s *Set) moveAll(on fsm.Input) {
	for _, a := range s.list {
		a.move(on, input{})
	}
	s.changed()
}
