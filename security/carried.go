package security

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/mcptt-go/mcptt/internal/crypto/mikey"
	"github.com/mcptt-go/mcptt/internal/crypto/sakke"
)

// CarriedKey is what an I_MESSAGE carries, whatever the key is for: a group master
// key (GMK) or a client-server key (CSK), say. Printing or marshalling it shows no secret.
type CarriedKey struct {
	// ID is the CSB ID, whose top four bits give the key's purpose.
	ID     uint32
	Secret [16]byte `json:"-"`
	// Rand has at least 16 octets.
	Rand []byte
	// Parameters is the protected payload of TS 33.180 annex E.6, or nil.
	Parameters []byte
	// Signer and Sent are set by OpenKey.
	Signer UserID
	Sent   time.Time
}

// Format prints the key's ID alone, whatever the verb.
func (c CarriedKey) Format(f fmt.State, _ rune) { fmt.Fprintf(f, "key %08x", c.ID) }

// SealKey returns a signed I_MESSAGE that carries key to a user or a server. A zero
// Secret is first drawn, from among those that every known receiver can open.
func (k *Keyring) SealKey(to UserID, key *CarriedKey, now time.Time) ([]byte, error) {
	if len(key.Rand) < mikey.RandSize || len(key.Rand) > 255 {
		return nil, fmt.Errorf("%w: RAND has %d octets, and needs %d to 255", ErrMalformed, len(key.Rand), mikey.RandSize)
	}
	m := &mikey.Message{KeyID: mikey.KeyID(key.ID), Rand: key.Rand, Parameters: key.Parameters}
	return k.address(m, (*sakke.SSV)(&key.Secret), to, now, false)
}

// OpenKey verifies that one of signers signed the I_MESSAGE for this user, and returns
// its key. A group master key's message may be of any age for which keys are held, and
// may repeat. Every other opens as in Open: once, and within five minutes of now.
func (k *Keyring) OpenKey(message []byte, signers []UserID, now time.Time) (CarriedKey, error) {
	m, err := mikey.Parse(message)
	if err == nil {
		err = m.Unsupported
	}
	if err != nil {
		return CarriedKey{}, fmt.Errorf("%w: %w", ErrMalformed, err)
	}
	refusal := unknownSigner(m)
	for _, signer := range signers {
		if m.Initiator.URI != "" && m.Initiator.URI != string(signer) {
			continue
		}
		own, err := k.authenticate(signer, m, now)
		switch {
		case errors.Is(err, ErrWrongSigner):
			continue
		case errors.Is(err, ErrMissingKey): // the next may be of the message's KMS
			refusal = err
			continue
		case err != nil:
			return CarriedKey{}, err
		}
		secret, err := own.receiver.Decapsulate(m.Encapsulated)
		if err != nil {
			return CarriedKey{}, fmt.Errorf("%w: SAKKE: %w", ErrMalformed, err)
		}
		return CarriedKey{uint32(m.KeyID), *secret, slices.Clone(m.Rand), slices.Clone(m.Parameters), signer, m.Time.Near(now)}, nil
	}
	return CarriedKey{}, refusal
}

// wrongSigner is an ErrWrongSigner in other words, since only a call has a caller.
type wrongSigner string

func (e wrongSigner) Error() string      { return string(e) }
func (wrongSigner) Is(target error) bool { return target == ErrWrongSigner }

func unknownSigner(m *mikey.Message) error {
	if m.Initiator.URI == "" {
		return wrongSigner("the I_MESSAGE hides its signer, who is none of those allowed")
	}
	return wrongSigner(fmt.Sprintf("the I_MESSAGE names %.100q as its signer, who is none of those allowed", m.Initiator.URI))
}
