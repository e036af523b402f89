package security

import (
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/mcptt-go/mcptt/internal/crypto/kms"
)

const exportFormat = 1

type exported struct {
	Format int    `json:"format"`
	User   UserID `json:"user"`
	// Responses holds a KMS response for each certificate, with its key sets.
	Responses []string    `json:"kms_responses"`
	Revoked   []string    `json:"revoked,omitempty"`
	Replays   replayState `json:"replays"`
}

// Export returns the keyring for [Restore], with its secret keys in clear: store it
// where only this user can read it. It includes the messages opened so far, so a
// keyring exported at shutdown refuses their replay after the restart.
func (k *Keyring) Export() ([]byte, error) {
	h := k.held.Load()
	out := exported{Format: exportFormat, User: k.user, Revoked: h.revoked, Replays: k.replays.snapshot()}
	for _, a := range h.authorities {
		response := kms.Response{Certificates: []kms.Certificate{a.Certificate}}
		for _, s := range h.keySets {
			if s.issuer == a {
				response.KeySets = append(response.KeySets, s.KeySet)
			}
		}
		out.Responses = append(out.Responses, string(response.Marshal(string(k.user), time.Time{})))
	}
	return json.Marshal(out)
}

// Restore returns the keyring that Export wrote for user, with every key checked again.
func Restore(user UserID, data []byte) (*Keyring, error) {
	k := NewKeyring(user)
	if err := k.restore(data); err != nil {
		return nil, fmt.Errorf("%w: the stored keyring: %w", ErrInvalidKeys, err)
	}
	return k, nil
}

func (k *Keyring) restore(data []byte) error {
	var in exported
	err := json.Unmarshal(data, &in) // not passed on, since it may quote a secret
	switch {
	case in.Format > exportFormat:
		return fmt.Errorf("it has format %d, and this version reads format %d; upgrade", in.Format, exportFormat)
	case err != nil || in.Format != exportFormat:
		return errors.New("it is damaged; remove it and import the keys again")
	case in.User != k.user:
		return fmt.Errorf("it belongs to %s, and this user is %s", in.User, k.user)
	}
	h := &holdings{revoked: in.Revoked}
	for _, document := range in.Responses {
		response, err := kms.Parse([]byte(document))
		if err != nil {
			return err
		}
		if err := h.apply(k.user, response, time.Time{}); err != nil {
			return err
		}
	}
	k.held.Store(h)
	k.replays.state = in.Replays
	return nil
}
