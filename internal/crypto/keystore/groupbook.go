package keystore

import (
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/mcptt-go/mcptt/internal/crypto/gmk"
	"github.com/mcptt-go/mcptt/internal/crypto/mikey"
	"github.com/mcptt-go/mcptt/ptt"
	"github.com/mcptt-go/mcptt/security"
)

// maxWaiting bounds the messages that cannot be opened yet. The oldest makes room.
const maxWaiting = gmk.MaxMessages

// storedGroups is the part of the book that outlasts a restart. It holds the keys and not
// their messages, which open only in the key period in which they were sealed.
type storedGroups struct {
	User    ptt.UserID       `json:"user"`
	Held    gmk.Holdings     `json:"groups"`
	Waiting []waitingMessage `json:"waiting,omitempty"`
}

type waitingMessage struct {
	gmk.Transport
	// Notified is set if a subscription brought it, whose next notice takes its place.
	Notified bool `json:"notified,omitempty"`
}

// groupBook opens group key messages, and records what became of them.
type groupBook struct {
	storedGroups
	policy GroupPolicy
	// server are the names that the log-on's documents give the group server.
	server []ptt.UserID
	// faults has, for each group, why its latest document was not taken whole.
	faults map[ptt.GroupID]error
	// unsaved is set while storedGroups differs from the file.
	unsaved bool
}

// source is how a document came.
type source struct {
	// ringAt gives the keys with which to open a message of that time.
	ringAt   func(sent time.Time) *security.Keyring
	notified bool
	// awaitsSigner lets a message wait for its signer to be configured.
	awaitsSigner bool
}

var errTooOld = errors.New("it was sealed in a key period that has ended; have the group server make the document anew")

func (b *groupBook) signers() []ptt.UserID { return slices.Concat(b.policy.Signers, b.server) }

// take goes on past a bad message, so that none holds back a revocation, and returns the
// first fault. Other members' messages are a fault only if none is for this user.
func (b *groupBook) take(transports []gmk.Transport, from source, now time.Time) (refusal error) {
	b.Held = b.Held.Clone()
	for _, t := range transports {
		delete(b.faults, t.Group)
	}
	others := 0
	for _, t := range transports {
		err := b.open(t, from, now)
		switch {
		case err == nil:
			continue
		case errors.Is(err, security.ErrWrongRecipient):
			if others++; others < len(transports) {
				continue
			}
		case errors.Is(err, security.ErrMissingKey), errors.Is(err, security.ErrWrongSigner) && from.awaitsSigner:
			b.wait(waitingMessage{t, from.notified})
			b.note(t.Group, fmt.Errorf("a key message waits: %w", err))
			continue
		}
		b.note(t.Group, fmt.Errorf("a key message was refused: %w", err))
		if refusal == nil {
			refusal = fmt.Errorf("a key message of %.200s: %w", t.Group, err)
		}
	}
	return refusal
}

func (b *groupBook) open(t gmk.Transport, from source, now time.Time) error {
	sum := sha256.Sum256(t.Message)
	digest := hex.EncodeToString(sum[:16])
	if b.Held.Knows(t.Group, digest) {
		return nil
	}
	m, err := mikey.Parse(t.Message)
	if err == nil && m.KeyID.Purpose() != mikey.PurposeGMK {
		err = fmt.Errorf("its key has purpose tag %d, and so is no group master key", m.KeyID.Purpose())
	}
	if err != nil {
		return fmt.Errorf("%w: %w", security.ErrMalformed, err)
	}
	if m.Responder.URI != "" && m.Responder.URI != string(b.User) { // which needs no key to tell
		return fmt.Errorf("%w: it names %.100q, and this user is %s", security.ErrWrongRecipient, m.Responder.URI, b.User)
	}
	sent := m.Time.Near(now)
	ring := from.ringAt(sent)
	carried, err := ring.OpenKey(t.Message, b.signers(), now)
	switch {
	case errors.Is(err, security.ErrWrongSigner):
		return fmt.Errorf("%w; if that is the group server, add it to security.group_key_signers", err)
	case errors.Is(err, security.ErrMissingKey) && outlived(ring, sent, now):
		return errTooOld
	case err != nil:
		return err
	}
	grant, err := gmk.ReadGrant(gmk.Carried(carried), b.User)
	if err != nil {
		return fmt.Errorf("%w: %w", security.ErrMalformed, err)
	}
	grant.Digest, b.unsaved = digest, true
	return b.Held.Take(t.Group, grant, now)
}

// outlived reports whether the key period of sent is over, so that its keys will never come.
func outlived(ring *security.Keyring, sent, now time.Time) bool {
	periods := ring.Summary().Periods
	return len(periods) > 0 && sent.Before(periods[0].ValidFrom) && !now.Before(periods[0].ValidFrom)
}

func (b *groupBook) wait(w waitingMessage) {
	same := func(old waitingMessage) bool { return old.Group == w.Group && bytes.Equal(old.Message, w.Message) }
	if !slices.ContainsFunc(b.Waiting, same) {
		b.Waiting, b.unsaved = append(b.Waiting[max(0, len(b.Waiting)+1-maxWaiting):], w), true
	}
}

// note keeps a group's first fault.
func (b *groupBook) note(group ptt.GroupID, err error) {
	if b.faults == nil {
		b.faults = map[ptt.GroupID]error{}
	}
	if b.faults[group] == nil && (len(b.faults) < gmk.MaxGroups || slices.Contains(b.policy.Protected, group)) {
		b.faults[group] = err
	}
}

// retry gives the messages that wait another chance.
func (b *groupBook) retry(ringAt func(time.Time) *security.Keyring, now time.Time) (refusal error) {
	waiting, unsaved := b.Waiting, b.unsaved
	b.Waiting = nil
	for _, notified := range []bool{false, true} {
		var transports []gmk.Transport
		for _, w := range waiting {
			if w.Notified == notified {
				transports = append(transports, w.Transport)
			}
		}
		refusal = errors.Join(refusal, b.take(transports, source{ringAt, notified, true}, now))
	}
	b.unsaved = unsaved || len(b.Waiting) != len(waiting)
	return refusal
}

// replace takes what a group's subscription has brought.
func (b *groupBook) replace(group ptt.GroupID, transports []gmk.Transport, ringAt func(time.Time) *security.Keyring, now time.Time) error {
	before := len(b.Waiting)
	b.Waiting = slices.DeleteFunc(b.Waiting, func(w waitingMessage) bool { return w.Notified && w.Group == group })
	b.unsaved = b.unsaved || len(b.Waiting) < before
	return b.take(transports, source{ringAt, true, true}, now)
}
