// Package gms makes and hands out group keys as a group management server does, for labs
// and tests (TS 33.180 5.7).
package gms

import (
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
	authority *kms.Lab

	mu      sync.Mutex
	groups  map[ptt.GroupID][]*issued
	signers map[ptt.UserID]*security.Keyring
	// sealed spares both ends the arithmetic for a message that repeats.
	sealed map[sealing][]byte
}

type issued struct {
	Key        gmk.Stored `json:"key"`
	Activation time.Time  `json:"activation"`
	Expiry     time.Time  `json:"expiry,omitzero"`
	Revoked    time.Time  `json:"revoked,omitzero"`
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

// Rotate makes a group's next key, or its first, and returns the GMK-ID.
func (s *Server) Rotate(group ptt.GroupID, change Change, now time.Time) uint32 {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.rotate(group, change, now)
}

func (s *Server) rotate(group ptt.GroupID, change Change, now time.Time) uint32 {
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
		switch {
		case old.Activation.After(start) && old.Revoked.IsZero():
			old.Revoked = now.UTC()
		case !old.Activation.After(start) && !k.Activation.After(old.Activation):
			k.Activation = old.Activation.Add(time.Second)
		}
	}
	s.groups[group] = append(keys[max(0, len(keys)+1-maxKeys):], k)
	return k.Key.ID()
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

// RevokeEarlier revokes all of a group's keys but the newest.
func (s *Server) RevokeEarlier(group ptt.GroupID, now time.Time) {
	s.mu.Lock()
	defer s.mu.Unlock()
	keys := s.groups[group]
	revoke(keys[:max(0, len(keys)-1)], now)
}

func revoke(keys []*issued, now time.Time) {
	for _, k := range keys {
		if k.Revoked.IsZero() {
			k.Revoked = now.UTC()
		}
	}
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
	return messages, nil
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
