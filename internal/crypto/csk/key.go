// Package csk is the client-server key (TS 33.180 5.4, 9.2.1), which protects signalling
// between a client and its participating function. Both ends use it.
package csk

import (
	"crypto/rand"
	"errors"
	"fmt"
	"slices"

	"github.com/mcptt-go/mcptt/internal/crypto/mikey"
	"github.com/mcptt-go/mcptt/ptt"
)

// ErrNoKey is why something that must be protected is not sent.
var ErrNoKey = errors.New("protection is called for, and there is no client-server key (CSK)")

// ID is a CSK-ID.
type ID uint32

func (id ID) String() string { return fmt.Sprintf("%08x", uint32(id)) }

// Valid reports whether the ID has a CSK's purpose tag.
func (id ID) Valid() bool { return mikey.KeyID(id).Purpose() == mikey.PurposeCSK }

// Key is one CSK. Printing, logging or marshalling it shows only its ID.
type Key struct {
	ID ID
	// User is the client's MCPTT ID, at both ends.
	User ptt.UserID
	// Message is the I_MESSAGE that carried the key, and Downloaded is set if the server made it.
	Message    []byte
	Downloaded bool

	secret [16]byte
	rand   []byte
}

// NewKey returns the key that an I_MESSAGE with that CSB ID and RAND carries.
func NewKey(id ID, secret [16]byte, rand []byte) *Key {
	return &Key{ID: id, secret: secret, rand: slices.Clone(rand)}
}

// Draw returns a random key, for which there is no message.
func Draw() *Key {
	var random [16 + mikey.RandSize]byte
	_, _ = rand.Read(random[:]) // never fails
	return NewKey(ID(mikey.NewKeyID(mikey.PurposeCSK)), [16]byte(random[:16]), random[16:])
}

// Secret returns a copy of the key itself.
func (k *Key) Secret() []byte { return slices.Clone(k.secret[:]) }

// sessionID is the CS-ID of SRTCP between a client and its server (TS 33.180 table E.1.3-1).
const sessionID = 6

// MasterKey returns the master key and salt of SRTCP, which serve both directions.
func (k *Key) MasterKey() (key [16]byte, salt [12]byte) {
	return mikey.MasterKey(k.secret[:], mikey.KeyID(k.ID), k.rand, sessionID)
}

// Format hides the key from every verb of fmt.
func (k *Key) Format(f fmt.State, _ rune) { fmt.Fprintf(f, "CSK %s", k.ID) }

// MarshalText hides the key from slog, JSON and YAML.
func (k *Key) MarshalText() ([]byte, error) { return fmt.Append(nil, k), nil }
