package gmk

import (
	"encoding/json"
	"errors"

	"github.com/mcptt-go/mcptt/internal/crypto/mikey"
)

// Stored is a key that marshals with its secret. A bare Key marshals as nothing.
type Stored struct{ *Key }

type storedKey struct {
	ID     uint32 `json:"id"`
	Secret []byte `json:"secret"`
	Rand   []byte `json:"rand"`
}

// MarshalJSON writes the secret in clear.
func (s Stored) MarshalJSON() ([]byte, error) {
	return json.Marshal(storedKey{s.id, s.secret(), s.rand})
}

// UnmarshalJSON quotes nothing of what it refuses.
func (s *Stored) UnmarshalJSON(data []byte) error {
	var in storedKey
	if json.Unmarshal(data, &in) != nil || len(in.Secret) != 16 || len(in.Rand) < mikey.RandSize {
		return errors.New("a group key is damaged")
	}
	s.Key = NewKey(in.ID, [16]byte(in.Secret), in.Rand)
	return nil
}
