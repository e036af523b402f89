package calls

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/mcptt-go/mcptt/internal/calls/alias"
	"github.com/mcptt-go/mcptt/internal/core"
	"github.com/mcptt-go/mcptt/internal/fsm"
	"github.com/mcptt-go/mcptt/internal/settings"
	"github.com/mcptt-go/mcptt/ptt"
)

// StoredAliases is the functional aliases that are to return, in the form of aliases.json.
type StoredAliases struct {
	User   ptt.UserID    `json:"user"`
	Wanted []ptt.AliasID `json:"wanted"`
	// Leaving lists those whose end the server has yet to confirm.
	Leaving []ptt.AliasID `json:"leaving"`
}

// aliases joins the user's alias.Set to the events and the state folder. All but saving
// belongs to the loop.
type aliases struct {
	*alias.Set
	board *Board
	shown []ptt.Alias
	// stored is what the file should hold, and owed is set until a write of it begins.
	stored StoredAliases
	owed   bool
	store  func(StoredAliases) error
	saving sync.Mutex
}

func (as *aliases) init(b *Board) { as.board, as.Set = b, alias.New(as) }

// RecallAliases takes the aliases of the last run, or why there are none. Call it before Start.
func (b *Board) RecallAliases(stored StoredAliases, err error, store func(StoredAliases) error) {
	b.loop.Do(func(now time.Time) {
		if err != nil {
			b.warn(core.Notice{Err: fmt.Errorf("the functional aliases of the last run must be activated again: %w", err)})
		}
		b.aliases.stored, b.aliases.store = stored, store
		b.aliases.seat(now)
	})
}

// seat follows a change of user, who inherits no role.
func (as *aliases) seat(now time.Time) {
	var stored StoredAliases
	if as.stored.User == as.board.profile.User {
		stored = as.stored
	}
	valid := func(ids []ptt.AliasID) []ptt.AliasID {
		return slices.DeleteFunc(slices.Clone(ids), func(id ptt.AliasID) bool { return checkAlias(id) != nil })
	}
	as.Restore(valid(stored.Wanted), valid(stored.Leaving))
	as.Restrict(now, as.board.permitAlias)
}

// Aliases returns the user's functional aliases, by ID.
func (b *Board) Aliases() (list []ptt.Alias) {
	b.loop.Do(func(time.Time) {
		list = append([]ptt.Alias{}, b.aliases.shown...)
		for _, id := range b.profile.Aliases {
			if !slices.ContainsFunc(list, func(a ptt.Alias) bool { return alias.Same(a.ID, id) }) {
				list = append(list, ptt.Alias{ID: id, State: ptt.AliasInactive})
			}
		}
	})
	slices.SortFunc(list, func(a, b ptt.Alias) int { return cmp.Compare(a.ID, b.ID) })
	return list
}

// ActivateAlias asks for an alias, and with takeOver takes it from another user.
func (b *Board) ActivateAlias(id ptt.AliasID, takeOver bool) (ptt.Alias, error) {
	return b.withAlias(id, func(now time.Time) error {
		err := cmp.Or(b.permitAlias(id), b.requireAliasServer())
		if err == nil && takeOver {
			err = b.permitTakeOver()
		}
		if err != nil {
			return err
		}
		return b.aliases.Activate(now, id, takeOver)
	})
}

// DeactivateAlias gives an alias up.
func (b *Board) DeactivateAlias(id ptt.AliasID) (ptt.Alias, error) {
	return b.withAlias(id, func(now time.Time) error {
		if b.closed {
			return ErrClosed
		}
		if findAlias(b.aliases.shown, id).State == ptt.AliasInactive {
			return fmt.Errorf("%w: this user does not have %s; list the aliases to see their ids", ptt.ErrNotFound, id)
		}
		b.aliases.Deactivate(now, id)
		return nil
	})
}

// withAlias returns once the change would outlast a restart.
func (b *Board) withAlias(id ptt.AliasID, action func(now time.Time) error) (after ptt.Alias, err error) {
	if err := checkAlias(id); err != nil {
		return after, err
	}
	b.loop.Do(func(now time.Time) {
		if err = action(now); err == nil {
			after = findAlias(b.aliases.shown, id)
		}
	})
	b.aliases.save()
	return after, err
}

func checkAlias(id ptt.AliasID) error {
	if err := settings.CheckURI(string(id)); err != nil {
		return fmt.Errorf("%w: alias: %w", ptt.ErrInvalid, err)
	}
	return nil
}

func (b *Board) permitAlias(id ptt.AliasID) error {
	if listed := b.profile.Aliases; len(listed) > 0 && !slices.ContainsFunc(listed, func(other ptt.AliasID) bool { return alias.Same(other, id) }) {
		return fmt.Errorf("%w: %s is not in functional_aliases", ptt.ErrNotPermitted, id)
	}
	return b.profile.Permissions.Require(ptt.AllowActivateAlias)
}

// permitTakeOver lets none wait for the server: by then the holder may be somebody else.
func (b *Board) permitTakeOver() error {
	err := b.profile.Permissions.Require(ptt.AllowTakeOverAlias)
	if err == nil && !b.server.Ready {
		return fmt.Errorf("%w: a take-over needs the server now; try again when the client is ready", ptt.ErrUnavailable)
	}
	return err
}

func (b *Board) requireAliasServer() error {
	err := b.requireNetwork(ptt.OnNetwork)
	if errors.Is(err, ptt.ErrWrongState) && (!b.has(ptt.OnNetwork) || b.mode == ptt.ModeOffNetwork) {
		return fmt.Errorf("%w: functional aliases exist only on the server; give the client an onnet section, and a mode that uses it", ptt.ErrWrongState)
	}
	return err
}

func findAlias(list []ptt.Alias, id ptt.AliasID) ptt.Alias {
	if i := slices.IndexFunc(list, func(a ptt.Alias) bool { return alias.Same(a.ID, id) }); i >= 0 {
		return list[i]
	}
	return ptt.Alias{ID: id, State: ptt.AliasInactive}
}

// The next three are alias.Host.

func (as *aliases) Changed() {
	b, before := as.board, as.shown
	as.shown = as.List()
	publish := func(a ptt.Alias) {
		b.events.Publish(ptt.Event{Type: ptt.EventAlias, Network: ptt.OnNetwork, Alias: &a})
	}
	for _, a := range before {
		if gone := findAlias(as.shown, a.ID); gone.State == ptt.AliasInactive {
			publish(gone)
		}
	}
	for _, a := range as.shown {
		if !slices.Contains(before, a) {
			publish(a)
		}
	}
	wanted, leaving := as.Stored()
	if b.closed || b.profile.User == "" || (slices.Equal(wanted, as.stored.Wanted) && slices.Equal(leaving, as.stored.Leaving)) {
		return
	}
	if as.stored = (StoredAliases{b.profile.User, wanted, leaving}); as.store != nil && !as.owed {
		as.owed = true
		b.background.Go(as.save)
	}
}

func (as *aliases) Notice(kind ptt.NoticeKind, err error) {
	observer{as.board}.Notice(core.Notice{Network: ptt.OnNetwork, Kind: kind, Err: err})
}

func (as *aliases) Trace(t *fsm.Transition) { observer{as.board}.Transition(ptt.OnNetwork, nil, t) }

// save runs off the loop, and returns once the file holds what was owed.
func (as *aliases) save() {
	b := as.board
	as.saving.Lock()
	defer as.saving.Unlock()
	var stored StoredAliases
	var owed bool
	b.loop.Do(func(time.Time) { stored, owed, as.owed = as.stored, as.owed, false })
	if !owed {
		return
	}
	if err := as.store(stored); err != nil {
		b.loop.Do(func(time.Time) {
			b.warn(core.Notice{Err: fmt.Errorf("the change of functional alias will not outlast a restart: %w", err)})
		})
	}
}

// checkAliasCall is the part of checkRequest for a call to an alias.
func checkAliasCall(r ptt.CallRequest) error {
	switch {
	case !r.ToAlias:
	case r.Kind != ptt.KindPrivate:
		return fmt.Errorf("%w: a call to a functional alias is a private call; use kind private", ptt.ErrInvalid)
	case r.Network == ptt.OffNetwork:
		return fmt.Errorf("%w: only the server knows who holds a functional alias; leave the network out, or call the user", ptt.ErrInvalid)
	}
	return nil
}

// requireAliasCall does not let the user wait for a server that is known to be gone.
func (b *Board) requireAliasCall() error {
	err := b.requireAliasServer()
	if err == nil && !b.server.Reachable && b.server.Err != nil {
		return fmt.Errorf("%w: only the server knows who holds a functional alias, so call the user instead: %w", ptt.ErrUnavailable, b.server.Err)
	}
	return err
}

// holderKey is nil for a call to a user. One to an alias starts under a key that is sealed
// to the alias itself, so that no request of a protected call is ever in clear.
func (b *Board) holderKey(request ptt.CallRequest, protected bool) core.HolderKey {
	if !request.ToAlias {
		return nil
	}
	return func(holder ptt.UserID, done func(time.Time, *core.CallKey, error)) {
		profile, protection := b.profile, b.profile.Protection
		if protected {
			protection = ptt.ProtectionRequired
		}
		b.background.Go(func() {
			var key *core.CallKey
			err := admitHolder(profile, request, holder)
			if err == nil {
				key, err = b.keys.Seal(protection, holder)
			}
			b.loop.Do(func(now time.Time) { done(now, key, err) })
		})
	}
}

func admitHolder(profile *core.Profile, r ptt.CallRequest, holder ptt.UserID) error {
	switch {
	case holder == profile.User:
		return fmt.Errorf("%w: this user holds %s", ptt.ErrInvalid, r.Target)
	case !profile.Callees.Admits(ptt.UserID(r.Target), r.Priority) && !profile.Callees.Admits(holder, r.Priority):
		return fmt.Errorf("%w: neither %s nor its holder %s is in private_calls.only_to", ptt.ErrNotPermitted, r.Target, holder)
	}
	return nil
}

// showAliases adds them to a snapshot whose caller and talker are known. Only the server
// gives any, and a Connect has no field for the caller's.
func (k *call) showAliases(s *ptt.Call) {
	if k.on == nil {
		return
	}
	on := &k.on.status
	if on.CalledAlias != "" {
		s.Target, s.CalledAlias = on.Target, on.CalledAlias
	}
	if s.Floor.Talker == on.Floor.Talker {
		s.Floor.TalkerAlias = on.Floor.TalkerAlias
	}
	if s.CallerAlias == "" && s.Caller == on.Caller {
		s.CallerAlias = on.CallerAlias
	}
	if s.CallerAlias == "" && s.Caller == s.Floor.Talker {
		s.CallerAlias = s.Floor.TalkerAlias
	}
}
