package sakke

import (
	"bytes"
	"errors"
	"math/big"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/mcptt-go/mcptt/internal/crypto/field"
)

var prime = new(big.Int).Sub(new(big.Int).Lsh(orderMinus(0), 2), big.NewInt(1))

func TestGeneratorPairsToG(t *testing.T) {
	w, ok := pair(&generator, &generator)
	if !ok || !w.Equal(&pairingOfGenerator) || !newLines(&generator).pair(&generator).Equal(w) {
		t.Errorf("<P,P> = %x, order q: %t", w.Bytes(), ok)
	}
}

func TestCombAgreesWithDoubleAndAdd(t *testing.T) {
	random := rand.NewChaCha8([32]byte{})
	scalars := [][]byte{{1}, {2}, {3}, orderMinus(1).Bytes(), orderMinus(2).Bytes()}
	for size := 8; size <= field.Size; size += 8 {
		octets := make([]byte, size)
		_, _ = random.Read(octets)
		scalars = append(scalars, octets)
	}
	for _, octets := range scalars {
		k := new(big.Int).SetBytes(octets)
		var want point
		want.set(&generator)
		for i := k.BitLen() - 2; i >= 0; i-- {
			want.double()
			if k.Bit(i) == 1 {
				want.add(&generator)
			}
		}
		got, _ := timesGenerator(newScalar(octets)).toAffine()
		var power value
		sum(&power, term{pairingComb(), recode(newScalar(octets))})
		if w, _ := pair(got, &generator); !want.equal(got) || !w.Equal(power.representative()) {
			t.Errorf("k = %x: [k]P is wrong, or <[k]P,P> is not g^k", k)
		}
	}
}

// torsion returns the points of order 2 and 4: (0,0), and the one with x² = -3.
func torsion() []*affine {
	x := new(big.Int).ModSqrt(new(big.Int).Sub(prime, big.NewInt(3)), prime)
	ySquared := new(big.Int).Mod(new(big.Int).Mul(x, big.NewInt(-6)), prime)
	if big.Jacobi(ySquared, prime) != 1 {
		x.Sub(prime, x)
		ySquared.Sub(prime, ySquared)
	}
	y := new(big.Int).ModSqrt(ySquared, prime)
	return []*affine{{}, must(parsePoint(encode(x, y)))}
}

func encode(x, y *big.Int) []byte {
	return slices.Concat([]byte{4}, x.FillBytes(make([]byte, field.Size)), y.FillBytes(make([]byte, field.Size)))
}

// spoil returns what a check must tell from the good point.
func spoil(good []byte) map[string][]byte {
	bad := map[string][]byte{
		"empty":         {},
		"infinity":      {0},
		"compressed":    append([]byte{2}, good[1:]...),
		"off the curve": append(slices.Clone(good[:PointSize-1]), good[PointSize-1]^1),
		"x = p":         encode(prime, new(big.Int)),
	}
	for i, small := range torsion() {
		var p point
		p.set(must(parsePoint(good)))
		p.add(small)
		shifted, _ := p.toAffine()
		bad["order "+[]string{"2", "4"}[i]] = small.bytes()
		bad["order "+[]string{"2q", "4q"}[i]] = shifted.bytes()
	}
	return bad
}

func TestBadPointsAreRefusedEverywhere(t *testing.T) {
	master := must(NewMasterKey(NewMasterSecret()))
	public := must(NewPublicKey(master.Public()))
	id := []byte("receiver")
	rsk := must(master.Issue(id))
	ssv, data, err := public.NewSecret(id)
	warm := must(NewReceiverKey(public, id, rsk))
	warm.Precompute()
	if got, err2 := warm.Decapsulate(data); errors.Join(err, err2) != nil || *got != *ssv {
		t.Fatalf("the good data: %v, %v", err, err2)
	}

	for name, z := range spoil(master.Public()) {
		if _, err := NewPublicKey(z); err == nil {
			t.Errorf("accepted Z: %s", name)
		}
	}
	for name, k := range spoil(rsk) {
		if _, err := NewReceiverKey(public, id, k); err == nil {
			t.Errorf("accepted RSK: %s", name)
		}
	}
	for name, r := range spoil(data[:PointSize]) {
		for _, key := range []*ReceiverKey{warm, must(NewReceiverKey(public, id, rsk))} {
			if _, err := key.Decapsulate(slices.Concat(r, data[PointSize:])); err == nil {
				t.Errorf("accepted R: %s", name)
			}
		}
	}
}

func TestTheIdentifierMinusZHasNoKey(t *testing.T) {
	master := must(NewMasterKey([]byte{9, 9}))
	id := orderMinus(0x909).Bytes()
	_, issueErr := master.Issue(id)
	_, _, sealErr := must(NewPublicKey(master.Public())).NewSecret(id)
	if !errors.Is(issueErr, errIdentifier) || !errors.Is(sealErr, errIdentifier) {
		t.Errorf("Issue: %v; NewSecret: %v", issueErr, sealErr)
	}
	for _, z := range [][]byte{nil, {0}, orderBytes[:], bytes.Repeat([]byte{1}, 200)} {
		if _, err := NewMasterKey(z); err == nil {
			t.Errorf("accepted z = %x", z)
		}
	}
}
