package keystore

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/mcptt-go/mcptt/internal/core"
	"github.com/mcptt-go/mcptt/internal/crypto/gmk"
	"github.com/mcptt-go/mcptt/ptt"
	"github.com/mcptt-go/mcptt/security"
)

// GroupPolicy is what the settings say of group keys.
type GroupPolicy struct {
	// Signers may give group keys. The status bit of those in StatusIgnored means nothing.
	Signers, StatusIgnored []ptt.UserID
	// Protected are the groups that need a key.
	Protected []ptt.GroupID
}

// Groups is a Store's group keys. It implements core.GroupKeys and core.GroupKeyInbox.
type Groups struct {
	store *Store
	view  atomic.Pointer[groupView]

	// changing guards book, and is held while messages are opened. The loop never takes it.
	changing sync.Mutex
	book     groupBook

	// unfollowed has an error for each group whose subscription has failed. The loop
	// replaces the map, and never changes it.
	unfollowed atomic.Pointer[map[ptt.GroupID]error]

	// These belong to the loop.
	watchers []*func(time.Time)
	alarm    *core.Alarm
	inbox    []delivery
	// draining is set while the inbox is being read, and announcing while announce is put off.
	draining, announcing bool
}

// groupView is what readers see of the book. It is never changed once shared.
type groupView struct {
	policy     GroupPolicy
	hasSigners bool
	trusted    gmk.Holdings
	waiting    map[ptt.GroupID]int
	faults     map[ptt.GroupID]error
}

func (g *Groups) init(store *Store, policy GroupPolicy) {
	g.store, g.book.policy, g.alarm = store, policy, store.config.Loop.NewAlarm(g.announce)
	g.view.Store(&groupView{policy: policy})
	g.unfollowed.Store(new(map[ptt.GroupID]error))
}

// show makes the book what readers see. The caller holds changing.
func (g *Groups) show() {
	b := &g.book
	view := &groupView{b.policy, len(b.signers()) > 0, b.Held.Trusting(b.signers(), b.policy.StatusIgnored), map[ptt.GroupID]int{}, maps.Clone(b.faults)}
	for _, w := range b.Waiting {
		view.waiting[w.Group]++
	}
	g.view.Store(view)
	g.store.config.Loop.Do(g.announce)
}

func (g *Groups) announce(now time.Time) {
	if g.announcing = false; g.store.closed {
		return
	}
	g.alarm.Set(g.view.Load().trusted.NextChange(now))
	for _, changed := range slices.Clone(g.watchers) {
		if slices.Contains(g.watchers, changed) {
			(*changed)(now)
		}
	}
}

// Watch implements core.GroupKeys.
func (g *Groups) Watch(changed func(time.Time)) (stop func()) {
	g.watchers = append(g.watchers, &changed)
	return func() {
		g.watchers = slices.DeleteFunc(g.watchers, func(w *func(time.Time)) bool { return w == &changed })
	}
}

// Receiving implements core.GroupKeys.
func (g *Groups) Receiving(now time.Time, group ptt.GroupID, id uint32) *core.GroupKey {
	return g.view.Load().trusted[group].Receiving(now, id)
}

// Sending implements core.GroupKeys.
func (g *Groups) Sending(now time.Time, group ptt.GroupID) (*core.GroupKey, time.Time, error) {
	view := g.view.Load()
	key, until, err := view.trusted[group].Sending(now)
	switch fault := g.delivery(view, group); {
	case err == nil:
	case errors.Is(fault, core.ErrGroupKeysAwaited):
		err = fmt.Errorf("%w; %w", err, fault)
	case view.faults[group] != nil:
		err = fmt.Errorf("%w; %v", err, fault) //nolint:errorlint // the fault's class is not the answer's
	case !view.hasSigners:
		err = fmt.Errorf("%w; name the group server in security.group_key_signers, and import its key document", err)
	case fault != nil:
		err = fmt.Errorf("%w; import a key document, or mend the subscription: %v", err, fault) //nolint:errorlint // likewise
	default:
		err = fmt.Errorf("%w; get a key from the group server, or import a key document", err)
	}
	return key, until, err
}

func (g *Groups) delivery(view *groupView, group ptt.GroupID) error {
	unfollowed := (*g.unfollowed.Load())[group]
	if errors.Is(unfollowed, core.ErrGroupKeysAwaited) {
		return unfollowed
	}
	return cmp.Or(view.faults[group], unfollowed)
}

// Summary describes each group that needs a key or has one, in order of ID.
func (g *Groups) Summary(now time.Time) (groups []security.Group) {
	view := g.view.Load()
	ids := slices.AppendSeq(slices.AppendSeq(slices.Clone(view.policy.Protected), maps.Keys(view.trusted)), maps.Keys(view.waiting))
	slices.Sort(ids)
	for _, id := range slices.Compact(ids) {
		group := security.Group{ID: id, Protected: slices.Contains(view.policy.Protected, id), Keys: []security.GroupKey{}, Waiting: view.waiting[id]}
		current, _, err := g.Sending(now, id)
		if group.KeyedUntil = view.trusted[id].KeyedUntil(now); err != nil && group.Protected {
			group.Problem = err.Error()
		}
		if err := g.delivery(view, id); err != nil {
			group.Delivery = err.Error()
		}
		for _, k := range view.trusted[id].Keys {
			group.Keys = append(group.Keys, security.GroupKey{
				ID: fmt.Sprintf("%08x", k.Key.ID()), State: stateOf(k, current, now), Signer: k.Signer, Text: k.Text,
				Gateway: k.Gateway, ValidFrom: k.Activation, ValidTo: k.Expiry,
			})
		}
		groups = append(groups, group)
	}
	return groups
}

func stateOf(k gmk.Held, current *gmk.Key, now time.Time) security.GroupKeyState {
	switch {
	case !k.Revoked.IsZero():
		return security.GroupKeyRevoked
	case k.Expired(now):
		return security.GroupKeyExpired
	case k.Key.Key == current:
		return security.GroupKeyCurrent
	case k.Activation.After(now):
		return security.GroupKeyPending
	}
	return security.GroupKeyReplaced
}
