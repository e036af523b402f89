package security

import (
	"bytes"
	"crypto/rand"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"time"

	"github.com/mcptt-go/mcptt/internal/crypto/mikey"
	"github.com/mcptt-go/mcptt/internal/crypto/sakke"
	"github.com/mcptt-go/mcptt/media"
)

// maxClockSkew is how far a message's time may lie from ours (RFC 3830 5.4).
const maxClockSkew = 5 * time.Minute

// Seal draws a private call key (PCK) for a call to callee. It returns the signed
// I_MESSAGE that carries the key, and the caller's SRTP keys.
func (k *Keyring) Seal(callee UserID, now time.Time) ([]byte, media.SRTPKeys, error) {
	return k.seal(callee, now, false)
}

// SealHidden is Seal with both users named by their UIDs alone (TS 33.180 E.7).
func (k *Keyring) SealHidden(callee UserID, now time.Time) ([]byte, media.SRTPKeys, error) {
	return k.seal(callee, now, true)
}

func (k *Keyring) seal(callee UserID, now time.Time, hidden bool) ([]byte, media.SRTPKeys, error) {
	var pck sakke.SSV
	m := &mikey.Message{KeyID: mikey.NewKeyID(mikey.PurposePCK), Rand: make([]byte, mikey.RandSize)}
	_, _ = rand.Read(m.Rand) // never fails
	message, err := k.address(m, &pck, callee, now, hidden)
	if err != nil {
		return nil, media.SRTPKeys{}, err
	}
	return message, srtpKeys(m, &pck, mikey.FromInitiator, mikey.FromResponder), nil
}

// address completes m as a message that carries secret to a user, and signs it. It
// draws a secret that is zero.
func (k *Keyring) address(m *mikey.Message, secret *sakke.SSV, to UserID, now time.Time, hidden bool) ([]byte, error) {
	h := k.held.Load()
	own, err := h.keySetAt(now)
	if err != nil {
		return nil, err
	}
	theirs := h.authorityFor(to, own, now)
	uid := theirs.UID(string(to), theirs.PeriodAt(now))
	if *secret != (sakke.SSV{}) {
		m.Encapsulated, err = theirs.encryption.Encapsulate(secret, uid)
	} else {
		var drawn *sakke.SSV
		drawn, m.Encapsulated, err = theirs.encryption.NewSecret(uid)
		*secret = *drawn
	}
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrMissingKey, err)
	}
	m.Time = mikey.NewTimestamp(now)
	m.Initiator, m.Responder = mikey.Party{URI: own.User, KMS: own.KMS}, mikey.Party{URI: string(to), KMS: theirs.URI}
	if hidden {
		m.Initiator.UID, m.Responder.UID = own.UID, uid
	}
	message, err := m.Marshal(own.signer.Sign)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrMalformed, err)
	}
	return message, nil
}

// Open verifies that caller signed the I_MESSAGE, for this user and within five
// minutes of now, and returns the callee's SRTP keys (TS 24.379 11.2.2.4.3.2).
// caller is the MCPTT ID that the call's signalling names.
//
// A message opens once. Whoever carries it must recognise a retransmission.
func (k *Keyring) Open(caller UserID, message []byte, now time.Time) (media.SRTPKeys, error) {
	m, err := parsePrivateCall(message)
	if err != nil {
		return media.SRTPKeys{}, fmt.Errorf("%w: %w", ErrMalformed, err)
	}
	own, err := k.authenticate(caller, m, now)
	if err != nil {
		return media.SRTPKeys{}, err
	}
	pck, err := own.receiver.Decapsulate(m.Encapsulated)
	if err != nil {
		return media.SRTPKeys{}, fmt.Errorf("%w: SAKKE: %w", ErrMalformed, err)
	}
	return srtpKeys(m, pck, mikey.FromResponder, mikey.FromInitiator), nil
}

func parsePrivateCall(message []byte) (*mikey.Message, error) {
	m, err := mikey.Parse(message)
	if err != nil {
		return nil, err
	}
	if purpose := m.KeyID.Purpose(); purpose != mikey.PurposePCK {
		return nil, fmt.Errorf("its key has purpose tag %d, and so is no private call key", purpose)
	}
	return m, m.Unsupported
}

// authenticate makes every check that needs no pairing, cheapest first, and returns
// the keys to which the message was sent.
func (k *Keyring) authenticate(caller UserID, m *mikey.Message, now time.Time) (*keySet, error) {
	sent := m.Time.Near(now)
	// A group key may be handed over long after it was sealed, and more than once.
	once := m.KeyID.Purpose() != mikey.PurposeGMK
	if once && sent.Sub(now).Abs() > maxClockSkew {
		return nil, fmt.Errorf("%w: it is dated %s, over %v from this device's %s; check both clocks",
			ErrStale, stamp(sent), maxClockSkew, stamp(now))
	}
	h := k.held.Load()
	own, err := h.keySetAt(sent)
	if err != nil {
		return nil, err
	}
	theirs := h.authorityFor(caller, own, sent)
	if m.Initiator.KMS != theirs.URI {
		return nil, fmt.Errorf("%w: no certificate of KMS %.100q that serves %.100q is held; import it, if that is the caller's KMS",
			ErrMissingKey, m.Initiator.KMS, caller)
	}
	uid := theirs.UID(string(caller), theirs.PeriodAt(sent))
	if !names(m.Initiator, string(caller), uid) {
		return nil, fmt.Errorf("%w, who is %.100q", ErrWrongSigner, caller)
	}
	if !names(m.Responder, own.User, own.UID) || m.Responder.KMS != own.KMS {
		return nil, fmt.Errorf("%w: it does not name %s of KMS %s", ErrWrongRecipient, own.User, own.KMS)
	}

	// (r, n-s) verifies wherever (r, s) does, so the signature is no part of the digest.
	digest := sha256.Sum256(m.Signed)
	seen := sighting{Sent: sent.UnixNano(), Digest: binary.BigEndian.Uint64(digest[:])}
	if err := k.replays.check(caller, seen); once && err != nil {
		return nil, err
	}
	if err := theirs.authentication.Verify(uid, m.Signed, m.Signature); err != nil {
		return nil, fmt.Errorf("%w: %w", ErrBadSignature, err)
	}
	if !once {
		return own, nil
	}
	return own, k.replays.admit(caller, seen)
}

// names reports whether each name that the message gives the party is this user's.
func names(party mikey.Party, user string, uid []byte) bool {
	return (party.URI == "" || party.URI == user) && (party.UID == nil || bytes.Equal(party.UID, uid))
}

func srtpKeys(m *mikey.Message, pck *sakke.SSV, send, receive mikey.SessionID) (keys media.SRTPKeys) {
	keys.SendKey, keys.SendSalt = m.MasterKey(pck[:], send)
	keys.ReceiveKey, keys.ReceiveSalt = m.MasterKey(pck[:], receive)
	binary.BigEndian.PutUint32(keys.MKI[:], uint32(m.KeyID))
	return keys
}
