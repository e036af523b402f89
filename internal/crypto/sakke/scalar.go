package sakke

import (
	"bytes"
	"crypto/sha256"
	"math/big"
	"slices"

	"filippo.io/bigmod"
)

// order is q. A scalar is a *bigmod.Nat below it.
var order = must(bigmod.NewModulus(orderBytes[:]))

// orderMinus returns q - n, which is public.
func orderMinus(n int64) *big.Int {
	q := new(big.Int).SetBytes(orderBytes[:])
	return q.Sub(q, big.NewInt(n))
}

// newScalar reduces a big-endian integer of any length modulo q.
func newScalar(octets []byte) *bigmod.Nat {
	above := must(bigmod.NewModulus(bytes.Repeat([]byte{0xff}, len(octets)+1)))
	return bigmod.NewNat().Mod(must(bigmod.NewNat().SetBytes(octets, above)), order)
}

// hashToRange is HashToIntegerRange (RFC 6508 5.1) short of its final reduction.
func hashToRange(s []byte, blocks int) []byte {
	a := sha256.Sum256(s)
	var h [sha256.Size]byte
	out := make([]byte, 0, blocks*sha256.Size)
	for range blocks {
		h = sha256.Sum256(h[:])
		v := sha256.Sum256(slices.Concat(h[:], a[:]))
		out = append(out, v[:]...)
	}
	return out
}
