// Package eccsi is the identity-based signature of RFC 6507 over NIST P-256.
// Signing and issuing take a time that does not depend on a secret.
package eccsi

import (
	"crypto/elliptic"
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"fmt"
	"math/big"
	"slices"

	"filippo.io/bigmod"
	"filippo.io/nistec"
)

// The lengths of encoded values.
const (
	ScalarSize    = 32
	PointSize     = 1 + 2*ScalarSize
	SignatureSize = 2*ScalarSize + PointSize // r || s || PVT
)

var (
	generator   = nistec.NewP256Point().SetGenerator().Bytes()
	order       = must(bigmod.NewModulus(elliptic.P256().Params().N.Bytes()))
	orderMinus2 = new(big.Int).Sub(elliptic.P256().Params().N, big.NewInt(2)).Bytes()
)

// PublicKey is a KMS's public authentication key (KPAK).
type PublicKey struct {
	encoded   []byte
	point     *nistec.P256Point
	multiples oddMultiples
}

// NewPublicKey checks that the KPAK is on the curve.
func NewPublicKey(kpak []byte) (*PublicKey, error) {
	point, err := parsePoint(kpak)
	if err != nil {
		return nil, err
	}
	return &PublicKey{slices.Clone(kpak), point, newOddMultiples(point, 8)}, nil
}

// Verify checks that id signed the message (RFC 6507 5.2.2).
func (k *PublicKey) Verify(id, message, signature []byte) error {
	if len(signature) != SignatureSize {
		return errors.New("the signature is not 129 octets long")
	}
	r, token := signature[:ScalarSize], signature[2*ScalarSize:]
	s, err := parseScalar(signature[ScalarSize : 2*ScalarSize])
	if err != nil {
		return fmt.Errorf("s: %w", err)
	}
	pvt, err := parsePoint(token)
	if err != nil {
		return fmt.Errorf("PVT: %w", err)
	}
	hs := hash(generator, k.encoded, id, token)
	he := hash(hs, r, message)

	// J = [s]([HE]G + [r]([HS]PVT + KPAK)), multiplied out to share the doublings.
	sr := reduce(r).Mul(s, order)
	j := publicSum(newOddMultiples(pvt, 5), reduce(hs).Mul(sr, order), k.multiples, sr)
	x, err := j.Add(j, timesGenerator(reduce(he).Mul(s, order))).BytesX()
	if err != nil || sr.IsZero() == 1 || !slices.Equal(x, r) {
		return errors.New("the signature does not match")
	}
	return nil
}

// SigningKey is a secret signing key (SSK) with its public validation token (PVT).
type SigningKey struct {
	ssk     *bigmod.Nat
	pvt, hs []byte
}

// NewSigningKey checks that the KMS issued ssk and pvt for id (RFC 6507 5.1.2).
func NewSigningKey(kms *PublicKey, id, ssk, pvt []byte) (*SigningKey, error) {
	secret, err := parseScalar(ssk)
	if err != nil {
		return nil, fmt.Errorf("SSK: %w", err)
	}
	y, err := parsePoint(pvt)
	if err != nil {
		return nil, fmt.Errorf("PVT: %w", err)
	}
	hs := hash(generator, kms.encoded, id, pvt)
	y.Add(must(y.ScalarMult(y, hs)), kms.point)
	if timesGenerator(secret).Equal(y) != 1 {
		return nil, errors.New("the key was not issued for this identifier by this KMS")
	}
	return &SigningKey{secret, slices.Clone(pvt), hs}, nil
}

// Sign signs the message (RFC 6507 5.2.1).
func (k *SigningKey) Sign(message []byte) []byte {
	for {
		// A repeated j gives the key away. Hashing the key and the message into it
		// keeps it safe even where the random source repeats, as in a cloned machine.
		j, err := parseScalar(hash(NewSecret(), k.ssk.Bytes(order), message))
		if err != nil {
			continue
		}
		if signature, ok := k.sign(message, j); ok {
			return signature
		}
	}
}

func (k *SigningKey) sign(message []byte, j *bigmod.Nat) ([]byte, bool) {
	r := must(timesGenerator(j).BytesX())
	t := reduce(r).Mul(k.ssk, order).Add(reduce(hash(k.hs, r, message)), order)
	s := bigmod.NewNat().Exp(t, orderMinus2, order).Mul(j, order)
	return slices.Concat(r, s.Bytes(order), k.pvt), t.IsZero() == 0
}

// NewSecret draws a scalar from 1 to n-1.
func NewSecret() []byte {
	for secret := make([]byte, ScalarSize); ; {
		_, _ = rand.Read(secret) // never fails
		if _, err := parseScalar(secret); err == nil {
			return secret
		}
	}
}

// MasterKey is a KMS's secret authentication key (KSAK).
type MasterKey struct {
	ksak *bigmod.Nat
	kpak []byte
}

// NewMasterKey reads a KSAK.
func NewMasterKey(ksak []byte) (*MasterKey, error) {
	secret, err := parseScalar(ksak)
	if err != nil {
		return nil, fmt.Errorf("KSAK: %w", err)
	}
	return &MasterKey{secret, timesGenerator(secret).Bytes()}, nil
}

// Public returns the KPAK.
func (m *MasterKey) Public() []byte { return m.kpak }

// Issue makes a key pair for id (RFC 6507 5.1.1).
func (m *MasterKey) Issue(id []byte) (ssk, pvt []byte) {
	for {
		if ssk, pvt, ok := m.issue(id, reduce(NewSecret())); ok {
			return ssk, pvt
		}
	}
}

func (m *MasterKey) issue(id []byte, v *bigmod.Nat) (ssk, pvt []byte, ok bool) {
	pvt = timesGenerator(v).Bytes()
	hs := hash(generator, m.kpak, id, pvt)
	secret := reduce(hs).Mul(v, order).Add(m.ksak, order)
	return secret.Bytes(order), pvt, secret.IsZero()|reduce(hs).IsZero() == 0
}

func hash(parts ...[]byte) []byte {
	h := sha256.New()
	for _, part := range parts {
		h.Write(part)
	}
	return h.Sum(nil)
}

func parsePoint(encoded []byte) (*nistec.P256Point, error) {
	if len(encoded) != PointSize || encoded[0] != 4 {
		return nil, errors.New("not an uncompressed point of 65 octets")
	}
	point, err := nistec.NewP256Point().SetBytes(encoded)
	if err != nil {
		return nil, errors.New("the point is not on the curve")
	}
	return point, nil
}

func parseScalar(encoded []byte) (*bigmod.Nat, error) {
	k, err := bigmod.NewNat().SetBytes(encoded, order)
	if len(encoded) != ScalarSize || err != nil || k.IsZero() == 1 {
		return nil, errors.New("not a number of 32 octets from 1 to n-1")
	}
	return k, nil
}

// reduce reads 32 octets modulo n.
func reduce(octets []byte) *bigmod.Nat {
	return must(bigmod.NewNat().SetOverflowingBytes(octets, order))
}

func timesGenerator(k *bigmod.Nat) *nistec.P256Point {
	return must(nistec.NewP256Point().ScalarBaseMult(k.Bytes(order)))
}

// must is for calls whose arguments are right by construction.
func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}
