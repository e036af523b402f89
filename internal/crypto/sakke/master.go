package sakke

import (
	"crypto/rand"
	"errors"

	"filippo.io/bigmod"

	"github.com/mcptt-go/mcptt/internal/crypto/field"
)

// MasterKey is a KMS's master secret z (RFC 6508 6.1).
type MasterKey struct {
	z      *bigmod.Nat
	public []byte
}

// NewMasterSecret draws z.
func NewMasterSecret() []byte {
	wide := make([]byte, field.Size+16) // the surplus makes the bias negligible
	_, _ = rand.Read(wide)              // never fails
	return newScalar(wide).Bytes(order)
}

// NewMasterKey reads z as a big-endian integer.
func NewMasterKey(secret []byte) (*MasterKey, error) {
	z, err := bigmod.NewNat().SetBytes(secret, order)
	if err == nil {
		if public, ok := timesGenerator(z).toAffine(); ok {
			return &MasterKey{z, public.bytes()}, nil
		}
	}
	return nil, errors.New("the SAKKE master secret is out of range")
}

// Public returns Z = [z]P.
func (m *MasterKey) Public() []byte { return m.public }

// Issue returns the receiver secret key [1/(b + z)]P for id.
func (m *MasterKey) Issue(id []byte) ([]byte, error) {
	inverse := bigmod.NewNat().Exp(newScalar(id).Add(m.z, order), orderMinus(2).Bytes(), order)
	rsk, ok := timesGenerator(inverse).toAffine()
	if !ok {
		return nil, errIdentifier
	}
	return rsk.bytes(), nil
}
