package keystore

import (
	"errors"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"time"

	"github.com/mcptt-go/mcptt/internal/crypto/gmk"
	"github.com/mcptt-go/mcptt/internal/statedir"
	"github.com/mcptt-go/mcptt/ptt"
	"github.com/mcptt-go/mcptt/security"
)

// This file is the ways in which group keys change. Only Deliver and Followed run on the loop.

// GroupsFile holds the group keys.
var GroupsFile = statedir.File{Name: "group-keys.json", Version: 1}

// change edits the book, shows the result and stores it. A revocation takes effect even if
// the disk fails, so it returns only the disk's error.
func (g *Groups) change(edit func(b *groupBook, now time.Time)) error {
	g.changing.Lock()
	defer g.changing.Unlock()
	edit(&g.book, time.Now())
	g.show()
	if !g.book.unsaved || g.book.User == "" {
		return nil
	}
	if err := g.store.config.Dir.Write(GroupsFile, g.book.storedGroups); err != nil {
		g.store.config.Log.Error("group keys and their revocations cannot be stored", "error", err)
		return err
	}
	g.book.unsaved = false
	return nil
}

func (g *Groups) ring(time.Time) *security.Keyring { return g.store.Ring() }

func (g *Groups) retry(b *groupBook, now time.Time) {
	if len(b.Waiting) > 0 {
		g.warn(b.retry(g.ring, now))
	}
}

func (g *Groups) warn(refusal error) {
	if refusal != nil {
		g.store.config.Log.Warn("a group key was refused", "error", refusal)
	}
}

// SetPolicy follows the settings. The keys of one who is no longer a signer go out of use.
func (g *Groups) SetPolicy(policy GroupPolicy) {
	if !reflect.DeepEqual(policy, g.view.Load().policy) {
		_ = g.change(func(b *groupBook, now time.Time) {
			b.policy = policy
			g.retry(b, now)
		})
	}
}

// SetServer makes signers of the names that the log-on's documents give the group server.
func (g *Groups) SetServer(names []ptt.UserID) {
	_ = g.change(func(b *groupBook, now time.Time) {
		if !slices.Equal(b.server, names) {
			b.server = names
			g.retry(b, now)
		}
	})
}

// forget leaves nobody's keys in use.
func (g *Groups) forget() {
	_ = g.change(func(b *groupBook, _ time.Time) { *b = groupBook{policy: b.policy, server: b.server} })
}

// keyFile is one of the key files that holds a group's key document.
type keyFile struct {
	path     string
	document []byte
}

// load reads the stored keys, and then the key files. On a shared device, what is another
// user's is passed over.
func (g *Groups) load(user ptt.UserID, files []keyFile, ringAt func(time.Time) *security.Keyring, shared bool) (err error) {
	stored, err := g.readStored(user, shared)
	if err != nil {
		return &ptt.SettingError{Key: "state_dir", Err: err}
	}
	_ = g.change(func(b *groupBook, now time.Time) {
		b.storedGroups = stored
		g.warn(b.retry(ringAt, now))
		for _, f := range files {
			transports, fault := parseDocument(f.document)
			if fault == nil {
				fault = b.take(transports, source{ringAt: ringAt, awaitsSigner: g.store.config.LogsOn}, now)
			}
			if errors.Is(fault, errTooOld) || shared && errors.Is(fault, security.ErrWrongRecipient) {
				g.store.config.Log.Warn("a key file is passed over", "file", f.path, "error", fault)
			} else if fault != nil && err == nil {
				err = &ptt.SettingError{Key: "security.key_files", Err: fmt.Errorf("%s: %w", f.path, fault)}
			}
		}
	})
	return err
}

func (g *Groups) readStored(user ptt.UserID, shared bool) (stored storedGroups, err error) {
	dir := g.store.config.Dir
	found, err := dir.Read(GroupsFile, &stored)
	for _, group := range stored.Held {
		if slices.ContainsFunc(group.Keys, func(k gmk.Held) bool { return k.Key.Key == nil }) {
			err = fmt.Errorf("%s is %w: restore it from a backup, or move it away to go on without it", dir.Path(GroupsFile), statedir.ErrDamaged)
		}
	}
	switch {
	case err != nil || found && stored.User == user:
		return stored, err
	case found && shared:
		_, err = dir.Remove(GroupsFile)
	case found:
		err = fmt.Errorf("%s belongs to %s, and this user is %s; move the file away", dir.Path(GroupsFile), stored.User, user)
	}
	return storedGroups{User: user}, err
}

func parseDocument(document []byte) ([]gmk.Transport, error) {
	transports, err := gmk.ParseDocument(document)
	if err == nil && len(transports) == 0 {
		err = errors.New("the document holds no group key; a group's configuration is imported into the settings")
	}
	return transports, err
}

// importDocument takes every good message of a key document.
func (g *Groups) importDocument(document []byte) error {
	transports, refusal := parseDocument(document)
	var unsaved error
	if refusal == nil {
		unsaved = g.change(func(b *groupBook, now time.Time) { refusal = b.take(transports, source{ringAt: g.ring}, now) })
	}
	switch {
	case refusal != nil:
		return fmt.Errorf("%w: %w: %w", ptt.ErrInvalid, security.ErrInvalidKeys, refusal)
	case unsaved != nil:
		return fmt.Errorf("%w: %w", ErrNotSaved, unsaved)
	}
	return nil
}

// maxDeliveries bounds the notices of one group that wait to be read. Each tells all, so
// the oldest makes room.
const maxDeliveries = 4

type delivery struct {
	group  ptt.GroupID
	notice []byte
	done   func()
}

// Deliver implements core.GroupKeyInbox.
func (g *Groups) Deliver(group ptt.GroupID, notice []byte, done func()) {
	if g.store.closed {
		return
	}
	var queued []int
	for i, d := range g.inbox {
		if d.group == group {
			queued = append(queued, i)
		}
	}
	if len(queued) == maxDeliveries {
		g.inbox = slices.Delete(g.inbox, queued[0], queued[0]+1)
	}
	if g.inbox = append(g.inbox, delivery{group, slices.Clone(notice), done}); !g.draining {
		g.draining = true
		g.store.working.Go(g.drain)
	}
}

// drain stores once for all that has come meanwhile.
func (g *Groups) drain() {
	for batch := []delivery(nil); ; {
		g.store.config.Loop.Do(func(time.Time) {
			for _, d := range batch {
				d.done()
			}
			batch, g.inbox, g.draining = g.inbox, nil, len(g.inbox) > 0
		})
		if len(batch) == 0 {
			return
		}
		_ = g.change(func(b *groupBook, now time.Time) {
			for _, d := range batch {
				delete(b.faults, d.group)
				transports, err := gmk.ParseDocument(d.notice)
				if err != nil {
					b.note(d.group, fmt.Errorf("the group server's notice cannot be read: %w", err))
				} else {
					err = b.replace(d.group, transports, g.ring, now)
				}
				g.warn(err)
			}
		})
	}
}

// Followed implements core.GroupKeyInbox.
func (g *Groups) Followed(group ptt.GroupID, err error) {
	old := *g.unfollowed.Load()
	if err == nil && old[group] == nil {
		return
	}
	next := map[ptt.GroupID]error{}
	maps.Copy(next, old)
	if next[group] = err; err == nil {
		delete(next, group)
	}
	g.unfollowed.Store(&next)
	if !g.announcing {
		g.announcing = true
		g.store.config.Loop.Later(g.announce)
	}
}
