package gmk

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/mcptt-go/mcptt/ptt"
)

// The bounds on Holdings.
const (
	MaxGroups       = 2048
	MaxKeysPerGroup = 16
	maxDigests      = 4 // for each key
	maxText         = 200
)

// ErrNoKey is wrapped by every reason for which a group has no key to send under.
var ErrNoKey = errors.New("no usable group key")

// ErrNoneHeld is the reason when no key of the group has ever been taken.
var ErrNoneHeld = fmt.Errorf("%w: none is held", ErrNoKey)

// Held is a key as one group has it.
type Held struct {
	Key    Stored     `json:"key"`
	Signer ptt.UserID `json:"signer"`
	Text   string     `json:"text,omitempty"`
	// Gateway is set if the key is shared with a security gateway.
	Gateway bool `json:"gateway,omitempty"`
	// Activation is zero for a key known only from a revocation that gave no time.
	Activation time.Time `json:"activation,omitzero"`
	Expiry     time.Time `json:"expiry,omitzero"`
	// Revoked is the time of the earliest message that revoked the key.
	Revoked time.Time `json:"revoked,omitzero"`
	// Sent is the time of the first message, and Digests name the latest few.
	Sent    time.Time `json:"sent"`
	Digests []string  `json:"digests"`
}

// Expired reports whether the key's time is over.
func (k *Held) Expired(now time.Time) bool { return !k.Expiry.IsZero() && !now.Before(k.Expiry) }

// withdrawn reports whether the key was revoked before it came into use.
func (k *Held) withdrawn() bool {
	return !k.Revoked.IsZero() && (k.Activation.IsZero() || k.Revoked.Before(k.Activation))
}

func (k *Held) start() time.Time {
	if k.Activation.IsZero() {
		return k.Sent
	}
	return k.Activation
}

// tighten takes from a repeat only what shortens or revokes.
func (k *Held) tighten(repeat Held) {
	k.Expiry, k.Revoked = earlier(k.Expiry, repeat.Expiry), earlier(k.Revoked, repeat.Revoked)
	if k.Activation.IsZero() {
		k.Activation = repeat.Activation
	}
}

// earlier takes the zero time for never.
func earlier(a, b time.Time) time.Time {
	if a.IsZero() || !b.IsZero() && b.Before(a) {
		return b
	}
	return a
}

// Group is the keys of one group.
type Group struct {
	// Keys are in order of activation.
	Keys []Held `json:"keys"`
	// Floor is the activation of the last key that made room for another. None that old
	// is taken again, so forgetting a revocation revives nothing.
	Floor time.Time `json:"floor,omitzero"`
}

// Holdings is one user's group keys. Neither it nor its slices change once shared: Take
// is for a Clone.
type Holdings map[ptt.GroupID]Group

// Clone returns holdings that may take keys.
func (h Holdings) Clone() Holdings {
	clone := make(Holdings, len(h))
	maps.Copy(clone, h)
	return clone
}

// Knows reports whether the message with this digest has been taken for the group.
func (h Holdings) Knows(group ptt.GroupID, digest string) bool {
	return slices.ContainsFunc(h[group].Keys, func(k Held) bool { return slices.Contains(k.Digests, digest) })
}

// Take adds what a message from a group's key document says, for that group and any other
// that it lists.
func (h Holdings) Take(group ptt.GroupID, grant Grant, now time.Time) error {
	if len(grant.Groups) > 0 && !slices.Contains(grant.Groups, string(group)) {
		return fmt.Errorf("%v is for %.200q, and not for this group", grant.Key, strings.Join(grant.Groups, " "))
	}
	k := Held{
		Key: Stored{grant.Key}, Signer: grant.Signer, Text: strings.ToValidUTF8(grant.Text[:min(len(grant.Text), maxText)], ""),
		Gateway: grant.Gateway, Activation: grant.Activation, Expiry: grant.Expiry, Sent: grant.Sent,
	}
	if grant.Revoked {
		k.Revoked = grant.Sent
	} else {
		k.Activation = k.start()
	}
	h.share(&k)
	for _, other := range grant.Groups {
		if ptt.GroupID(other) != group {
			_ = h.add(ptt.GroupID(other), k, now) // its own document meets the same fault
		}
	}
	k.Digests = []string{grant.Digest}
	return h.add(group, k, now)
}

// share makes k and every group's copy of its key agree on expiry and revocation.
func (h Holdings) share(k *Held) {
	for id, g := range h {
		if i := slices.IndexFunc(g.Keys, func(old Held) bool { return old.Key.fingerprint == k.Key.fingerprint }); i >= 0 {
			g.Keys = slices.Clone(g.Keys)
			g.Keys[i].tighten(*k)
			k.tighten(g.Keys[i])
			k.Key, h[id] = g.Keys[i].Key, g
		}
	}
}

func (h Holdings) add(id ptt.GroupID, k Held, now time.Time) error {
	g, known := h[id]
	g.Keys = slices.Clone(g.Keys)
	switch i := slices.IndexFunc(g.Keys, func(old Held) bool { return old.Key.id == k.Key.id }); {
	case i >= 0 && g.Keys[i].Key.fingerprint != k.Key.fingerprint && k.Revoked.IsZero():
		return fmt.Errorf("%v is already held with another secret or RAND; have the group server make a new key", k.Key)
	case i >= 0:
		g.Keys[i].tighten(k)
		digests := slices.Concat(g.Keys[i].Digests, k.Digests)
		g.Keys[i].Digests = digests[max(0, len(digests)-maxDigests):]
	case !known && len(h) >= MaxGroups:
		return fmt.Errorf("%w: keys are held for %d groups", ptt.ErrLimit, MaxGroups)
	case !k.start().After(g.Floor):
		return nil // long since replaced
	default:
		g.Keys = append(g.Keys, k)
	}
	slices.SortStableFunc(g.Keys, func(a, b Held) int {
		if order := a.start().Compare(b.start()); order != 0 {
			return order
		}
		return a.Sent.Compare(b.Sent)
	})
	if len(g.Keys) > MaxKeysPerGroup {
		if g.current(now) <= 0 {
			return fmt.Errorf("%w: the group has %d keys, and none has been replaced yet", ptt.ErrLimit, MaxKeysPerGroup)
		}
		g.Floor, g.Keys = g.Keys[0].start(), g.Keys[1:]
	}
	h[id] = g
	return nil
}

// current returns the index of the key that came into use last, or -1.
func (g Group) current(now time.Time) int {
	for i := len(g.Keys) - 1; i >= 0; i-- {
		if k := &g.Keys[i]; !k.withdrawn() && !k.Activation.After(now) {
			return i
		}
	}
	return -1
}

// Sending returns the key that came into use last, and when the answer next changes by
// itself, if ever. Once that key is revoked or has expired, no earlier one stands in,
// since whoever it shut out still holds those.
func (g Group) Sending(now time.Time) (key *Key, until time.Time, err error) {
	i := g.current(now)
	for _, k := range g.Keys[i+1:] {
		if !k.withdrawn() {
			until = earlier(until, k.Activation)
		}
	}
	switch {
	case len(g.Keys) == 0:
		return nil, until, ErrNoneHeld
	case i < 0 && until.IsZero():
		return nil, until, fmt.Errorf("%w: every key held was revoked", ErrNoKey)
	case i < 0:
		return nil, until, fmt.Errorf("%w: the first comes into use at %s, by this device's clock", ErrNoKey, stamp(until))
	}
	switch k := &g.Keys[i]; {
	case !k.Revoked.IsZero():
		return nil, until, fmt.Errorf("%w: %v was revoked at %s", ErrNoKey, k.Key, stamp(k.Revoked))
	case k.Expired(now):
		return nil, until, fmt.Errorf("%w: %v expired at %s", ErrNoKey, k.Key, stamp(k.Expiry))
	default:
		return k.Key.Key, earlier(until, k.Expiry), nil
	}
}

// KeyedUntil returns when the unbroken run of sending keys that covers now ends. It is zero
// if the run has no end, or there is none.
func (g Group) KeyedUntil(now time.Time) time.Time {
	for at := now; ; {
		_, until, err := g.Sending(at)
		switch {
		case err != nil && at.After(now):
			return at
		case err != nil || until.IsZero():
			return time.Time{}
		}
		at = until
	}
}

// Receiving returns the key with this GMK-ID, unless it is revoked or has expired. It need
// not be in use, since clocks differ and members out of coverage miss changes.
func (g Group) Receiving(now time.Time, id uint32) *Key {
	for i := range g.Keys {
		if k := &g.Keys[i]; k.Key.id == id && k.Revoked.IsZero() && !k.Expired(now) {
			return k.Key.Key
		}
	}
	return nil
}

// NextChange returns the first activation or expiry after now, or the zero time.
func (h Holdings) NextChange(now time.Time) (next time.Time) {
	for _, g := range h {
		for _, k := range g.Keys {
			for _, at := range [...]time.Time{k.Activation, k.Expiry} {
				if at.After(now) {
					next = earlier(next, at)
				}
			}
		}
	}
	return next
}

// Trusting returns the keys that signers gave. Those of the statusIgnored count as not revoked.
func (h Holdings) Trusting(signers, statusIgnored []ptt.UserID) Holdings {
	trusted := make(Holdings, len(h))
	for id, g := range h {
		var keys []Held
		for _, k := range g.Keys {
			if slices.Contains(statusIgnored, k.Signer) {
				k.Activation, k.Revoked = k.start(), time.Time{}
			}
			if slices.Contains(signers, k.Signer) {
				keys = append(keys, k)
			}
		}
		if len(keys) > 0 {
			trusted[id] = Group{keys, g.Floor}
		}
	}
	return trusted
}

func stamp(t time.Time) string { return t.UTC().Format(time.RFC3339) }
