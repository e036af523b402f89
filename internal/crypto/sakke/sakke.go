// Package sakke is Sakai-Kasahara key encryption (RFC 6508) with parameter set 1
// of RFC 6509. Its time does not depend on a secret.
package sakke

import (
	"crypto/rand"
	"crypto/subtle"
	"errors"
	"slices"
	"sync"
	"sync/atomic"

	"filippo.io/bigmod"

	"github.com/mcptt-go/mcptt/internal/crypto/field"
)

const (
	// SecretSize is the length of the shared secret value.
	SecretSize = 16
	// EncapsulatedSize is the length of R || H.
	EncapsulatedSize = PointSize + SecretSize
)

// SSV is the shared secret value.
type SSV [SecretSize]byte

var errIdentifier = errors.New("this KMS can have no key for the identifier")

// PublicKey is a KMS's public key Z. It is safe for concurrent use.
type PublicKey struct {
	z    *affine
	comb func() *comb
}

// NewPublicKey checks that Z is a point of order q.
func NewPublicKey(encoded []byte) (*PublicKey, error) {
	z, err := parsePoint(encoded)
	if err != nil {
		return nil, err
	}
	if !walk(z, nil) {
		return nil, errOrder
	}
	return &PublicKey{z, sync.OnceValue(func() *comb { return newComb(z, affinePoints) })}, nil
}

// Precompute builds the tables that Encapsulate would otherwise build on first use.
func (k *PublicKey) Precompute() {
	generatorComb()
	pairingComb()
	k.comb()
}

// commitment returns [r]([b]P + Z) as [rb]P + [r]Z, so that no receiver needs a
// table of its own.
func (k *PublicKey) commitment(r *bigmod.Nat, id []byte) *point {
	p := new(point)
	sum(p, term{generatorComb(), recode(newScalar(id).Mul(r, order))}, term{k.comb(), recode(r)})
	return p
}

// Encapsulate encrypts ssv to the receiver id (RFC 6508 6.2.1).
func (k *PublicKey) Encapsulate(ssv *SSV, id []byte) ([]byte, error) {
	data, _, err := k.encapsulate(ssv, id)
	return data, err
}

func (k *PublicKey) encapsulate(ssv *SSV, id []byte) (data []byte, w [field.Size]byte, err error) {
	r := ephemeral(ssv, id)
	commitment := k.commitment(r, id)
	var power value
	sum(&power, term{pairingComb(), recode(r)})

	inverses := []field.Element{commitment.z, power.a}
	field.InvertAll(inverses)
	if inverses[0].IsZero() {
		return nil, w, errIdentifier
	}
	w = power.b.Mul(&power.b, &inverses[1]).Bytes()
	return append(new(affine).divide(commitment, &inverses[0]).bytes(), mask(ssv[:], w)[:]...), w, nil
}

// NewSecret draws a secret and encapsulates it. Some receivers drop leading zero
// octets from g^r or H, so the one secret in a hundred that has any is redrawn.
func (k *PublicKey) NewSecret(id []byte) (*SSV, []byte, error) {
	for {
		ssv := new(SSV)
		_, _ = rand.Read(ssv[:]) // never fails
		data, w, err := k.encapsulate(ssv, id)
		if err != nil || w[0] != 0 && data[PointSize] != 0 {
			return ssv, data, err
		}
	}
}

// ephemeral returns r = HashToIntegerRange(SSV || b, q).
func ephemeral(ssv *SSV, id []byte) *bigmod.Nat {
	return newScalar(hashToRange(slices.Concat(ssv[:], id), 4))
}

// mask returns octets xor HashToIntegerRange(w, 2^128).
func mask(octets []byte, w [field.Size]byte) *SSV {
	out := new(SSV)
	hash := hashToRange(w[:], 1)
	subtle.XORBytes(out[:], octets, hash[len(hash)-SecretSize:])
	return out
}

// ReceiverKey is a receiver secret key (RSK). It is safe for concurrent use.
type ReceiverKey struct {
	kms    *PublicKey
	id     []byte
	secret *affine
	public *affine // [b]P + Z

	used   atomic.Bool
	build  sync.Once
	tables atomic.Pointer[receiverTables]
}

type receiverTables struct {
	secret lines
	public *comb
}

// NewReceiverKey checks that the KMS issued rsk for id (RFC 6508 6.1.2).
func NewReceiverKey(kms *PublicKey, id, rsk []byte) (*ReceiverKey, error) {
	secret, err := parsePoint(rsk)
	if err != nil {
		return nil, err
	}
	p := timesGenerator(newScalar(id))
	p.add(kms.z)
	public, ok := p.toAffine()
	if !ok {
		return nil, errIdentifier
	}
	w, ok := pair(secret, public)
	if !ok {
		return nil, errOrder
	}
	if !w.Equal(&pairingOfGenerator) {
		return nil, errors.New("the key was not issued for this identifier by this KMS")
	}
	return &ReceiverKey{kms: kms, id: slices.Clone(id), secret: secret, public: public}, nil
}

// Precompute builds about 400 kB of tables that make Decapsulate much faster.
// Without this call, the second Decapsulate builds them.
func (k *ReceiverKey) Precompute() {
	k.build.Do(func() {
		k.tables.Store(&receiverTables{newLines(k.secret), newComb(k.public, affinePoints)})
	})
}

// Decapsulate recovers the secret from R || H (RFC 6508 6.2.2).
func (k *ReceiverKey) Decapsulate(data []byte) (*SSV, error) {
	if len(data) != EncapsulatedSize {
		return nil, errors.New("the encapsulated data is not 273 octets long")
	}
	commitment, err := parsePoint(data[:PointSize])
	if err != nil {
		return nil, err
	}
	if k.used.Swap(true) {
		k.Precompute()
	}

	var ssv *SSV
	expected := new(point)
	if tables := k.tables.Load(); tables != nil {
		ssv = mask(data[PointSize:], tables.secret.pair(commitment).Bytes())
		sum(expected, term{tables.public, recode(ephemeral(ssv, k.id))})
	} else {
		w, _ := pair(k.secret, commitment)
		ssv = mask(data[PointSize:], w.Bytes())
		expected = k.kms.commitment(ephemeral(ssv, k.id), k.id)
	}
	// This also refuses an R whose order is not q.
	if !expected.equal(commitment) {
		return nil, errors.New("the data was not encapsulated for this key")
	}
	return ssv, nil
}
