package eccsi

import (
	"bytes"
	"crypto/elliptic"
	"encoding/hex"
	"math/rand/v2"
	"slices"
	"testing"

	"filippo.io/bigmod"
	"filippo.io/nistec"
)

func scalar(low ...byte) *bigmod.Nat {
	return reduce(append(make([]byte, ScalarSize-len(low)), low...))
}

// The values are those of RFC 6507 appendix A.
func TestRFC6507(t *testing.T) {
	id, message := []byte("2011-02\x00tel:+447700900123\x00"), []byte("message\x00")
	master := must(NewMasterKey(scalar(0x01, 0x23, 0x45).Bytes(order)))
	public := must(NewPublicKey(master.Public()))
	ssk, pvt, _ := master.issue(id, scalar(0x02, 0x34, 0x56))
	signature, _ := must(NewSigningKey(public, id, ssk, pvt)).sign(message, scalar(0x03, 0x45, 0x67))
	const want = "23f374ae1f4033f3e9dbddaaef20f4cf0b86bbd5a138a5ae9e7e006b34489a0d" + // SSK
		"269d4c8fdeb66a74e4ef8c0d5dcc597ddfe6029c2affc4936008cd2cc1045d81" + // r
		"e09b528d0ef8d6df1aa3ecbf80110cfcec9fc68252cebb679f4134846940ccfd" // s
	if got := hex.EncodeToString(slices.Concat(ssk, signature[:64])); got != want {
		t.Errorf("SSK, r, s = %s, want %s", got, want)
	}
	if err := public.Verify(id, message, signature); err != nil {
		t.Error(err)
	}

	r, s := signature[:32], signature[32:64]
	zero, n := make([]byte, ScalarSize), elliptic.P256().Params().N.Bytes()
	for name, bad := range map[string][]byte{
		"r = 0":             slices.Concat(zero, s, pvt),
		"r = n":             slices.Concat(n, s, pvt),
		"s = 0":             slices.Concat(r, zero, pvt),
		"s = n":             slices.Concat(r, n, pvt),
		"PVT off the curve": slices.Concat(r, s, []byte{4}, zero, zero),
		"PVT at infinity":   slices.Concat(r, s, []byte{0}, zero, zero),
		"another PVT":       slices.Concat(r, s, generator),
		"short":             signature[:64],
	} {
		if public.Verify(id, message, bad) == nil {
			t.Errorf("accepted %s", name)
		}
	}
	if public.Verify(id[1:], message, signature) == nil || public.Verify(id, message[1:], signature) == nil {
		t.Error("accepted another signer or message")
	}
}

func TestPublicSumAgreesWithScalarMult(t *testing.T) {
	random := rand.NewChaCha8([32]byte{})
	scalars := []*bigmod.Nat{scalar(), scalar(1), scalar().SubOne(order), scalar(bytes.Repeat([]byte{0xff}, 31)...)}
	for octets := make([]byte, ScalarSize); len(scalars) < 24; {
		_, _ = random.Read(octets)
		scalars = append(scalars, reduce(octets))
	}
	p := timesGenerator(scalars[5])
	for _, q := range []*nistec.P256Point{timesGenerator(scalars[6]), p, nistec.NewP256Point().Negate(p)} {
		pMultiples, qMultiples := newOddMultiples(p, 5), newOddMultiples(q, 8)
		for _, a := range scalars {
			for _, b := range append(scalars[:4:4], a) {
				want := must(nistec.NewP256Point().ScalarMult(p, a.Bytes(order)))
				want.Add(want, must(nistec.NewP256Point().ScalarMult(q, b.Bytes(order))))
				if publicSum(pMultiples, a, qMultiples, b).Equal(want) != 1 {
					t.Fatalf("wrong for a = %x, b = %x", a.Bytes(order), b.Bytes(order))
				}
			}
		}
	}
}
