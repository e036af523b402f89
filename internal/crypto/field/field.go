// Package field is arithmetic modulo the 1024-bit prime p of SAKKE's parameter
// set 1 (RFC 6509 appendix A). No branch or address depends on an element's value.
//
// The build tag purego leaves out the assembly.
package field

//go:generate go run ./gen

import (
	"encoding/binary"
	"math/bits"
)

const (
	limbs = 16
	// Size is the length of an encoded element in octets.
	Size = 8 * limbs
)

// Element holds x·R mod p for R = 2^1024, lowest limb first, always below p.
// The zero value is 0. Arguments and receivers may overlap.
type Element [limbs]uint64

// wide is a product that awaits its Montgomery reduction.
type wide [2 * limbs]uint64

// One returns 1.
func One() Element { return one }

// SetBytes reads a big-endian integer, and reports whether it is below p.
func (z *Element) SetBytes(b *[Size]byte) bool {
	var borrow uint64
	for i := range z {
		z[i] = binary.BigEndian.Uint64(b[Size-8*(i+1):])
		_, borrow = bits.Sub64(z[i], modulus[i], borrow)
	}
	z.Mul(z, &rSquared)
	return borrow == 1
}

// Bytes returns z as a big-endian integer of full width.
func (z *Element) Bytes() (b [Size]byte) {
	var plain Element
	plain.Mul(z, &Element{1})
	for i, limb := range plain {
		binary.BigEndian.PutUint64(b[Size-8*(i+1):], limb)
	}
	return b
}

// Equal reports whether z = x.
func (z *Element) Equal(x *Element) bool {
	var differ uint64
	for i := range z {
		differ |= z[i] ^ x[i]
	}
	return differ == 0
}

// IsZero reports whether z = 0.
func (z *Element) IsZero() bool { return z.Equal(&Element{}) }

// Add sets z = x + y.
func (z *Element) Add(x, y *Element) *Element {
	add(z, x, y)
	return z
}

// Sub sets z = x - y.
func (z *Element) Sub(x, y *Element) *Element {
	sub(z, x, y)
	return z
}

// Double sets z = 2x.
func (z *Element) Double(x *Element) *Element { return z.Add(x, x) }

// Mul sets z = x·y.
func (z *Element) Mul(x, y *Element) *Element {
	mul(z, x, y)
	return z
}

// Square sets z = x².
func (z *Element) Square(x *Element) *Element {
	square(z, x)
	return z
}

// NegateIf negates z if bit is 1, and leaves it if bit is 0.
func (z *Element) NegateIf(bit uint64) *Element {
	var negated Element
	negated.Sub(&negated, z)
	for i := range z {
		z[i] ^= (z[i] ^ negated[i]) & -bit
	}
	return z
}

// Lookup sets z = table[index], reading every entry so as to hide the index.
func (z *Element) Lookup(table []Element, index uint64) { lookup(z, table, index) }

func lookupGeneric(z *Element, table []Element, index uint64) {
	for j := 0; j < limbs; j += 8 {
		var a, b, c, d, e, f, g, h uint64
		for i := range table {
			_, match := bits.Sub64(uint64(i)^index, 1, 0)
			mask, entry := -match, (*[8]uint64)(table[i][j:])
			a, b, c, d = a|entry[0]&mask, b|entry[1]&mask, c|entry[2]&mask, d|entry[3]&mask
			e, f, g, h = e|entry[4]&mask, f|entry[5]&mask, g|entry[6]&mask, h|entry[7]&mask
		}
		*(*[8]uint64)(z[j:]) = [8]uint64{a, b, c, d, e, f, g, h}
	}
}

// mulAdd adds x·y to the three-word sum c.
func mulAdd(x, y, c0, c1, c2 uint64) (uint64, uint64, uint64) {
	hi, lo := bits.Mul64(x, y)
	c0, carry := bits.Add64(c0, lo, 0)
	c1, carry = bits.Add64(c1, hi, carry)
	c2, _ = bits.Add64(c2, 0, carry)
	return c0, c1, c2
}

// mulAdd4 adds four products of one column to c. Inlined, the compiler would do
// all of a function's multiplications first, and spill their results.
//
//go:noinline
func mulAdd4(c0, c1, c2 uint64, x, y *[4]uint64) (uint64, uint64, uint64) {
	c0, c1, c2 = mulAdd(x[0], y[3], c0, c1, c2)
	c0, c1, c2 = mulAdd(x[1], y[2], c0, c1, c2)
	c0, c1, c2 = mulAdd(x[2], y[1], c0, c1, c2)
	return mulAdd(x[3], y[0], c0, c1, c2)
}

// doubleAdd returns 2c + d.
func doubleAdd(c0, c1, c2, d0, d1 uint64) (uint64, uint64, uint64) {
	d0, carry := bits.Add64(c0<<1, d0, 0)
	d1, carry = bits.Add64(c1<<1|c0>>63, d1, carry)
	return d0, d1, (c2<<1 | c1>>63) + carry
}

// addWord adds x to the two-word sum c.
func addWord(x, c0, c1 uint64) (uint64, uint64) {
	c0, carry := bits.Add64(c0, x, 0)
	c1, _ = bits.Add64(c1, 0, carry)
	return c0, c1
}
