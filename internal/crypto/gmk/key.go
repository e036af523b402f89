// Package gmk is the group master key (TS 33.180 5.7): what is derived from it, which of a
// group's keys is in force, and the documents in which it travels (TS 24.481 7.7).
package gmk

import (
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"slices"

	"github.com/mcptt-go/mcptt/internal/crypto/mikey"
	"github.com/mcptt-go/mcptt/ptt"
)

// Session is the CS-ID of a group's media.
const Session mikey.SessionID = 4

const codeUserSalt = 0x50

// Key is a GMK with its ID and RAND. It never changes.
type Key struct {
	id uint32
	// Being a function, secret shows nothing to fmt or an encoder.
	secret      func() []byte
	rand        []byte
	fingerprint string
}

// NewKey returns the key with this GMK-ID.
func NewKey(id uint32, secret [16]byte, rand []byte) *Key {
	sum := sha256.Sum256(slices.Concat([]byte("mcptt GMK"), binary.BigEndian.AppendUint32(nil, id), secret[:], rand))
	return &Key{id, func() []byte { return secret[:] }, slices.Clone(rand), hex.EncodeToString(sum[:16])}
}

// ID returns the GMK-ID.
func (k *Key) ID() uint32 { return k.id }

// Fingerprint is the same for two keys exactly if they give the same media keys. It is
// no secret.
func (k *Key) Fingerprint() string { return k.fingerprint }

// Format prints the ID alone, whatever the verb.
func (k *Key) Format(f fmt.State, _ rune) { fmt.Fprintf(f, "GMK %08x", k.id) }

// UserKeyID returns a member's GUK-ID.
func (k *Key) UserKeyID(user ptt.UserID) uint32 { return k.id ^ userSalt(k.secret(), user) }

// userSalt leaves the purpose tag clear (TS 33.180 F.1.3).
func userSalt(secret []byte, user ptt.UserID) uint32 {
	sum := mikey.KDF(secret, codeUserSalt, []byte(user))
	return binary.BigEndian.Uint32(sum[len(sum)-4:]) & (1<<28 - 1)
}

// MasterKey returns the SRTP master key and salt of the member with this GUK-ID
// (TS 33.180 7.4.2).
func (k *Key) MasterKey(gukID uint32) (key [16]byte, salt [12]byte) {
	return mikey.MasterKey(k.secret(), mikey.KeyID(gukID), k.rand, Session)
}
