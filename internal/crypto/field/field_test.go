package field

import (
	"math"
	"math/big"
	"math/rand/v2"
	"slices"
	"testing"
)

func integer(z *Element) *big.Int {
	n := new(big.Int)
	for _, limb := range slices.Backward(z[:]) {
		n.Lsh(n, 64).Or(n, new(big.Int).SetUint64(limb))
	}
	return n
}

// samples returns the extremes, and elements whose limbs provoke long carries.
func samples(count int) []Element {
	last := modulus
	last[0]--
	all := []Element{{}, {1}, {2}, one, last, {limbs - 1: 1 << 63}}
	random := rand.New(rand.NewPCG(6, 508))
	for len(all) < count {
		var z Element
		for i := range z {
			choices := []uint64{random.Uint64(), 0, math.MaxUint64, modulus[i], 1, math.MaxUint64 - 1}
			z[i] = choices[random.IntN(1+len(all)%len(choices))]
		}
		if integer(&z).Cmp(integer(&modulus)) < 0 {
			all = append(all, z)
		}
	}
	return all
}

// Both the code in use and the portable code are held to math/big.
func TestArithmetic(t *testing.T) {
	p := integer(&modulus)
	rInverse := new(big.Int).ModInverse(integer(&one), p)
	product := func(z, x, y *big.Int) *big.Int { return z.Mul(z.Mul(x, y), rInverse) }
	operations := map[string]struct {
		inUse, generic func(z, x, y *Element)
		want           func(z, x, y *big.Int) *big.Int
	}{
		"add": {add, addGeneric, (*big.Int).Add},
		"sub": {sub, subGeneric, (*big.Int).Sub},
		"mul": {mul, func(z, x, y *Element) {
			var t wide
			mulGeneric(&t, x, y)
			reduceGeneric(z, &t)
		}, product},
		"square": {func(z, _, y *Element) { square(z, y) }, func(z, _, y *Element) {
			var t wide
			squareGeneric(&t, y)
			reduceGeneric(z, &t)
		}, func(z, _, y *big.Int) *big.Int { return product(z, y, y) }},
	}
	all := samples(600)
	for name, op := range operations {
		for _, x := range all[:12] {
			for _, y := range all {
				want := op.want(new(big.Int), integer(&x), integer(&y))
				want.Mod(want, p)
				inUse, generic := x, y // each result overlaps an argument
				op.inUse(&inUse, &inUse, &y)
				op.generic(&generic, &x, &generic)
				if inUse != generic || integer(&inUse).Cmp(want) != 0 {
					t.Fatalf("%s(%x, %x)\n= %x,\nportable %x,\nwant %x", name, x, y, inUse, generic, want)
				}
			}
		}
	}
}

func TestInvert(t *testing.T) {
	all := samples(300)
	if got := new(Element).Invert(&all[0]); !got.IsZero() {
		t.Errorf("1/0 = %x, want 0", got)
	}
	all = all[1:]
	together := slices.Clone(all)
	InvertAll(together)
	for i, x := range all {
		var inverse, product Element
		if !product.Mul(inverse.Invert(&x), &x).Equal(&one) || inverse != together[i] {
			t.Fatalf("1/%x = %x, and in a batch %x", x, inverse, together[i])
		}
	}
}

func TestLookup(t *testing.T) {
	table := samples(64)
	for i, want := range table {
		inUse, generic := one, one
		inUse.Lookup(table, uint64(i))
		lookupGeneric(&generic, table, uint64(i))
		if inUse != want || generic != want {
			t.Fatalf("entry %d = %x, portable %x, want %x", i, inUse, generic, want)
		}
	}
}

func TestOnlyIntegersBelowThePrimeDecode(t *testing.T) {
	for offset, want := range map[int64]bool{-1: true, 0: false, 1: false} {
		var encoded [Size]byte
		new(big.Int).Add(integer(&modulus), big.NewInt(offset)).FillBytes(encoded[:])
		var z Element
		if ok := z.SetBytes(&encoded); ok != want || ok && z.Bytes() != encoded {
			t.Errorf("p%+d: accepted %t as %x", offset, ok, z.Bytes())
		}
	}
}

func BenchmarkField(b *testing.B) {
	table := samples(64)
	x, y := table[6], table[12]
	for name, op := range map[string]func(){
		"Add":    func() { x.Add(&x, &y) },
		"Mul":    func() { x.Mul(&x, &y) },
		"Square": func() { y.Square(&y) },
		"Invert": func() { y.Invert(&y) },
		"Lookup": func() { x.Lookup(table, 6) },
	} {
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				op()
			}
		})
	}
}
