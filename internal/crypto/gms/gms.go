// Package gms makes and hands out group keys as a group management server does, for labs
// and tests (TS 33.180 5.7).
package gms

import (
	"bytes"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/mcptt-go/mcptt/internal/crypto/gmk"
	"github.com/mcptt-go/mcptt/internal/crypto/kms"
	"github.com/mcptt-go/mcptt/internal/crypto/mikey"
	"github.com/mcptt-go/mcptt/ptt"
	"github.com/mcptt-go/mcptt/security"
)

const (
	// maxKeys is how many of a group's keys are remembered.
	maxKeys = 8
	// backdating lets a key for now be used at once by a device whose clock is slow.
	backdating = 5 * time.Minute
	maxSealed  = 1 << 16
)

// Server holds the keys of any number of groups. It is safe for concurrent use.
type Server struct {
	// Store, if set, is given what Export returns, before a change reaches any member.
	Store func(exported []byte) error

	authority *kms.Lab

	mu      sync.Mutex
	groups  map[ptt.GroupID][]*issued
	signers map[ptt.UserID]*security.Keyring
	// sealed spares both ends the arithmetic for a message that repeats.
	sealed map[sealing][]byte
	stored []byte
}

type issued struct {
	Key        gmk.Stored `json:"key"`
	Activation time.Time  `json:"activation"`
	Expiry     time.Time  `json:"expiry,omitzero"`
	Revoked    time.Time  `json:"revoked,omitzero"`
	// Number is that of the Order for which it was made.
	Number int `json:"number,omitempty"`
	// Holders have been given the key, and those Without never are.
	Holders []ptt.UserID `json:"holders,omitempty"`
	Without []ptt.UserID `json:"without,omitempty"`
}

type sealing struct {
	key            *issued
	revoked        bool
	member, signer ptt.UserID
	period         uint64
}

// New returns a server whose signers get their keys from authority.
func New(authority *kms.Lab) *Server {
	return &Server{
		authority: authority, groups: map[ptt.GroupID][]*issued{},
		signers: map[ptt.UserID]*security.Keyring{}, sealed: map[sealing][]byte{},
	}
}

// Export returns every group's keys, with their secrets in clear.
func (s *Server) Export() ([]byte, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return json.Marshal(s.groups)
}

// Restore returns the server that Export wrote. Without data it has no keys.
func Restore(authority *kms.Lab, data []byte) (*Server, error) {
	s := New(authority)
	damaged := len(data) > 0 && json.Unmarshal(data, &s.groups) != nil || s.groups == nil
	for _, keys := range s.groups {
		damaged = damaged || slices.ContainsFunc(keys, func(k *issued) bool { return k == nil || k.Key.Key == nil })
	}
	if damaged {
		return nil, errors.New("its group keys are damaged; restore it from a copy")
	}
	return s, nil
}

// Change describes a group's next key.
type Change struct {
	// After is how long from now it comes into use, and Lifetime for how long; 0 is for good.
	After, Lifetime time.Duration
	// Without are those who do not get it.
	Without []ptt.UserID
}

// Rotate makes a group's next key, or its first.
func (s *Server) Rotate(group ptt.GroupID, change Change, now time.Time) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.rotate(group, change, now)
}

func (s *Server) rotate(group ptt.GroupID, change Change, now time.Time) {
	var secret [16]byte
	random := make([]byte, mikey.RandSize)
	_, _ = rand.Read(secret[:]) // never fails
	_, _ = rand.Read(random)
	k := &issued{Key: gmk.Stored{Key: gmk.NewKey(uint32(mikey.NewKeyID(mikey.PurposeGMK)), secret, random)}, Without: change.Without}

	start := now.Add(change.After).UTC()
	if change.Lifetime > 0 {
		k.Expiry = wholeSecond(start.Add(change.Lifetime))
	}
	if k.Activation = wholeSecond(start); change.After <= 0 {
		k.Activation = k.Activation.Add(-backdating)
	}
	// Members go by activation, which has whole seconds. A key that is not yet in use must
	// not take over from the one that replaces it.
	keys := s.groups[group]
	for _, old := range keys {
		switch k.Number = old.Number; {
		case old.Activation.After(start) && old.Revoked.IsZero():
			old.Revoked = now.UTC()
		case !old.Activation.After(start) && !k.Activation.After(old.Activation):
			k.Activation = old.Activation.Add(time.Second)
		}
	}
	s.groups[group] = append(keys[max(0, len(keys)+1-maxKeys):], k)
}

func wholeSecond(t time.Time) time.Time { return t.Add(time.Second - 1).Truncate(time.Second) }

// Revoke revokes a group's newest key, and reports whether it has one.
func (s *Server) Revoke(group ptt.GroupID, now time.Time) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	keys := s.groups[group]
	revoke(keys[max(0, len(keys)-1):], now)
	return len(keys) > 0
}

// RevokeAll is Revoke for all of a group's keys.
func (s *Server) RevokeAll(group ptt.GroupID, now time.Time) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	revoke(s.groups[group], now)
	return len(s.groups[group]) > 0
}

// Newest describes a group's newest key, for people.
func (s *Server) Newest(group ptt.GroupID) string {
	s.mu.Lock()
	defer s.mu.Unlock()
	keys := s.groups[group]
	if len(keys) == 0 {
		return "none"
	}
	k := keys[len(keys)-1]
	if !k.Revoked.IsZero() {
		return fmt.Sprintf("%v, which is revoked", k.Key)
	}
	return fmt.Sprintf("%v, from %s", k.Key, k.Activation.Format(time.RFC3339))
}

func revoke(keys []*issued, now time.Time) {
	for _, k := range keys {
		if k.Revoked.IsZero() {
			k.Revoked = now.UTC()
		}
	}
}

// Order is what a group's newest key should be.
type Order struct {
	// Number tells one key from the next.
	Number  int
	Revoked bool
	Members []ptt.UserID
}

// Conform makes a group's next key if the number is another, or if one who has the key is no
// longer a member. That key comes into use once the members have had time to get it.
func (s *Server) Conform(group ptt.GroupID, order Order, now time.Time) error {
	const lead = 2 * time.Second
	s.mu.Lock()
	defer s.mu.Unlock()
	newest := func() *issued { return s.groups[group][len(s.groups[group])-1] }
	isGone := func(holder ptt.UserID) bool { return !slices.Contains(order.Members, holder) }
	switch {
	case len(s.groups[group]) == 0:
		s.rotate(group, Change{}, now)
	case newest().Number == order.Number && !slices.ContainsFunc(newest().Holders, isGone):
	case newest().Revoked.IsZero():
		s.rotate(group, Change{After: lead}, now)
	default: // nobody can talk meanwhile
		s.rotate(group, Change{}, now)
	}
	if newest().Number = order.Number; order.Revoked {
		revoke([]*issued{newest()}, now)
	}
	return s.save()
}

// Messages returns a member's I_MESSAGEs, oldest key first: for the key in use, for those
// to come, and for every key that the member was given before. A group's first key is made
// at first use.
func (s *Server) Messages(group ptt.GroupID, member, signer ptt.UserID, now time.Time) (messages [][]byte, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.groups[group]) == 0 {
		s.rotate(group, Change{}, now)
	}
	keys := s.groups[group]
	for i, k := range keys {
		if !slices.Contains(k.Holders, member) {
			replaced := slices.ContainsFunc(keys[i+1:], func(later *issued) bool {
				return !later.Activation.After(now) && (later.Revoked.IsZero() || !later.Revoked.Before(later.Activation))
			})
			if replaced || !k.Revoked.IsZero() || slices.Contains(k.Without, member) {
				continue
			}
			k.Holders = append(k.Holders, member)
		}
		message, err := s.seal(group, k, member, signer, now)
		if err != nil {
			return nil, fmt.Errorf("the key of %s for %s: %w", group, member, err)
		}
		messages = append(messages, message)
	}
	if err := s.save(); err != nil {
		return nil, err
	}
	return messages, nil
}

func (s *Server) save() error {
	if s.Store == nil {
		return nil
	}
	exported, err := json.Marshal(s.groups)
	if err == nil && !bytes.Equal(exported, s.stored) {
		if err = s.Store(exported); err == nil {
			s.stored = exported
		}
	}
	return err
}

func (s *Server) seal(group ptt.GroupID, k *issued, member, signer ptt.UserID, now time.Time) ([]byte, error) {
	certificate := s.authority.Certificate()
	name := sealing{k, !k.Revoked.IsZero(), member, signer, certificate.PeriodAt(now)}
	if message := s.sealed[name]; message != nil {
		return message, nil
	}
	ring, err := s.keyring(signer, now)
	if err != nil {
		return nil, err
	}
	if name.revoked && certificate.PeriodAt(k.Revoked) == name.period {
		now = k.Revoked // by which a member tells whether the key was ever in use
	}
	parameters := mikey.Parameters{Revoked: name.revoked, Activation: k.Activation, Expiry: k.Expiry, Groups: []string{string(group)}}
	carried := security.CarriedKey(k.Key.Carry(member, parameters, now))
	message, err := ring.SealKey(member, &carried, now)
	if len(s.sealed) == maxSealed {
		clear(s.sealed)
	}
	s.sealed[name] = message
	return message, err
}

func (s *Server) keyring(signer ptt.UserID, now time.Time) (*security.Keyring, error) {
	if ring := s.signers[signer]; ring != nil {
		if _, held := ring.Expiry(now); held {
			return ring, nil
		}
	}
	document, err := s.authority.Issue(string(signer), now, 1)
	if err != nil {
		return nil, fmt.Errorf("the signer: %w", err)
	}
	s.signers[signer] = security.NewKeyring(signer)
	_, err = s.signers[signer].Import(document, now)
	return s.signers[signer], err
}
