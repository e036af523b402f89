// Package security gives a private call its end-to-end keys, by MIKEY-SAKKE
// (TS 33.180, RFC 6507 to 6509).
//
// A [Keyring] holds what a key management server (KMS) issued to one user. The
// caller's keyring seals a fresh private call key into an I_MESSAGE, which travels
// in the SDP offer; the callee's opens it. Each end gets its SRTP keys, and neither
// needs the KMS to be in reach.
//
// This code has had no outside audit.
package security

import (
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/mcptt-go/mcptt/ptt"
)

// UserID is an MCPTT ID, spelt exactly as the KMS has it.
type UserID = ptt.UserID

// The reasons to refuse an I_MESSAGE. Seal also returns ErrMissingKey.
var (
	ErrMalformed      = errors.New("malformed or unsupported I_MESSAGE")
	ErrBadSignature   = errors.New("bad signature on the I_MESSAGE")
	ErrWrongSigner    = errors.New("the I_MESSAGE is not from the caller")
	ErrWrongRecipient = errors.New("the I_MESSAGE is for someone else")
	ErrMissingKey     = errors.New("missing key")
	ErrStale          = errors.New("stale I_MESSAGE")
	ErrReplayed       = errors.New("replayed I_MESSAGE")
)

// The reasons to refuse key material.
var (
	ErrInvalidKeys = errors.New("invalid key material")
	// ErrExpired is for a document whose keys are all out of date or revoked.
	ErrExpired = errors.New("expired or revoked key material")
)

// Keyring holds one user's keys, and the certificates of the KMSs that user trusts.
// It is safe for concurrent use. Import, Restore, Warm, Seal and Open compute for
// milliseconds; Summary and Expiry never wait for them.
//
// Only Export gives out the user's keys: printing, logging or marshalling a Keyring
// shows none.
type Keyring struct {
	user    UserID
	writing sync.Mutex
	held    atomic.Pointer[holdings]
	replays replayCache
}

// NewKeyring returns an empty keyring.
func NewKeyring(user UserID) *Keyring {
	k := &Keyring{user: user}
	k.held.Store(new(holdings))
	return k
}

// Format prints the user's name alone, whatever the verb.
func (k *Keyring) Format(f fmt.State, _ rune) { fmt.Fprintf(f, "keyring of %s", k.user) }

// Summary describes a keyring, and holds no secret.
type Summary struct {
	User UserID `json:"user"`
	// Periods are in order of time, and do not overlap.
	Periods      []Period      `json:"periods"`
	Certificates []Certificate `json:"certificates"`
	// Groups are those that need a key or have one. A Client fills them in; a Keyring holds none.
	Groups []Group `json:"groups,omitempty"`
	// CSK is the key that a Client sends its signalling under, if any.
	CSK *ptt.CSK `json:"csk,omitempty"`
}

// Period describes the user's keys for one key period.
type Period struct {
	KMS       string    `json:"kms"`
	Number    uint64    `json:"number"`
	ValidFrom time.Time `json:"valid_from"`
	// ValidTo is the first moment that the keys do not cover.
	ValidTo time.Time `json:"valid_to"`
}

// Certificate describes a trusted KMS.
type Certificate struct {
	KMS string `json:"kms"`
	// Fingerprint is the same on two devices exactly if they hold the same public keys.
	Fingerprint string    `json:"fingerprint"`
	Domains     []string  `json:"domains,omitempty"`
	ValidFrom   time.Time `json:"valid_from,omitzero"`
	ValidTo     time.Time `json:"valid_to,omitzero"`
}

// Summary describes what the keyring holds.
func (k *Keyring) Summary() Summary { return k.held.Load().summary(k.user) }

func (h *holdings) summary(user UserID) Summary {
	summary := Summary{User: user, Periods: []Period{}, Certificates: []Certificate{}}
	for _, s := range h.keySets {
		span := s.span()
		summary.Periods = append(summary.Periods, Period{s.KMS, s.Period, span.From, span.To})
	}
	for _, a := range h.authorities {
		summary.Certificates = append(summary.Certificates,
			Certificate{a.URI, a.Fingerprint(), slices.Clone(a.Domains), a.Validity.From, a.Validity.To})
	}
	return summary
}

// Expiry returns when the unbroken run of key periods that covers now ends. It
// reports false if the keyring has no keys for now.
func (k *Keyring) Expiry(now time.Time) (time.Time, bool) {
	end := now
	for _, s := range k.held.Load().keySets {
		if span := s.span(); span.Contains(end) {
			end = span.To
		}
	}
	if !end.After(now) {
		return time.Time{}, false
	}
	return end, true
}

// Warm builds, ahead of the first call, the tables that make Seal and Open fast.
// It is optional: calls build what they need.
func (k *Keyring) Warm(now time.Time) {
	if s, err := k.held.Load().keySetAt(now); err == nil {
		s.issuer.encryption.Precompute()
		s.receiver.Precompute()
	}
}
