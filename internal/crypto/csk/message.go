package csk

import (
	"fmt"
	"time"

	"github.com/mcptt-go/mcptt/internal/crypto/mikey"
	"github.com/mcptt-go/mcptt/ptt"
	"github.com/mcptt-go/mcptt/security"
)

// These make and read the I_MESSAGE of TS 33.180 annex E.4. Each computes for milliseconds.

// NewUpload returns a new key of the ring's user, sealed to the server's security identity.
func NewUpload(ring *security.Keyring, server ptt.UserID, now time.Time) (*Key, error) {
	key, err := seal(ring, server, now)
	if err == nil {
		key.User = ring.Summary().User
	}
	return key, err
}

// NewDownload returns a new key of the server's, sealed to a user.
func NewDownload(ring *security.Keyring, user ptt.UserID, now time.Time) (*Key, error) {
	key, err := seal(ring, user, now)
	if err == nil {
		key.User, key.Downloaded = user, true
	}
	return key, err
}

// OpenUpload returns the key that a user has sealed to the server. One who hides their
// identity must be among likely.
func OpenUpload(ring *security.Keyring, message []byte, likely []ptt.UserID, now time.Time) (*Key, error) {
	if m, err := mikey.Parse(message); err == nil && m.Initiator.URI != "" {
		likely = []ptt.UserID{ptt.UserID(m.Initiator.URI)}
	}
	key, _, err := open(ring, message, likely, now)
	return key, err
}

// OpenDownload returns the key that the server has sealed to the ring's user, and the
// time that it gave the message.
func OpenDownload(ring *security.Keyring, message []byte, server ptt.UserID, now time.Time) (*Key, time.Time, error) {
	key, sent, err := open(ring, message, []ptt.UserID{server}, now)
	if err == nil {
		key.User, key.Downloaded = ring.Summary().User, true
	}
	return key, sent, err
}

func seal(ring *security.Keyring, to ptt.UserID, now time.Time) (*Key, error) {
	key := Draw()
	carried := security.CarriedKey{ID: uint32(key.ID), Rand: key.rand} // the ring draws a secret that every peer can open
	message, err := ring.SealKey(to, &carried, now)
	if err != nil {
		return nil, err
	}
	key.secret, key.Message = carried.Secret, message
	return key, nil
}

// open passes over key parameters, which are optional and say nothing that a CSK needs.
func open(ring *security.Keyring, message []byte, signers []ptt.UserID, now time.Time) (*Key, time.Time, error) {
	if _, ok := carriedID(message); !ok {
		return nil, time.Time{}, fmt.Errorf("%w: it carries no client-server key", security.ErrMalformed)
	}
	carried, err := ring.OpenKey(message, signers, now)
	if err != nil {
		return nil, time.Time{}, err
	}
	key := NewKey(ID(carried.ID), carried.Secret, carried.Rand)
	key.User, key.Message = carried.Signer, message
	return key, carried.Sent, nil
}
