package field

import "math/bits"

// Inversion is the constant-time GCD of Bernstein and Yang ("Fast constant-time
// gcd computation and modular inversion", 2019). By their theorem 11.2,
// (49·1024 + 57)/17 < 2956 division steps suffice for 1024 bits.
const (
	stepsPerRound = 62
	rounds        = 48
)

// signed is an integer in two's complement, lowest limb first.
type signed [limbs + 1]uint64

// inverseScale cancels what Invert gathers on its way: 2^62/2^64 in each round, and
// 1/R for reading its argument as a plain integer.
var inverseScale = powerOfTwo(1024 + (64-stepsPerRound)*rounds)

func powerOfTwo(n uint) Element {
	z := one
	for i := bits.Len(n) - 1; i >= 0; i-- {
		z.Square(&z)
		if n>>i&1 == 1 {
			z.Double(&z)
		}
	}
	return z
}

// Invert sets z = 1/x, or 0 if x is 0.
func (z *Element) Invert(x *Element) *Element {
	// Throughout, f and g are the same multiple of d·x and e·x modulo p.
	var f, g signed
	copy(f[:], modulus[:])
	copy(g[:], x[:])
	d, e := Element{}, inverseScale
	delta := int64(1)
	for range rounds {
		var u, v, q, r int64
		delta, u, v, q, r = divisionSteps(delta, f[0], g[0])
		f, g = combineSigned(u, &f, v, &g), combineSigned(q, &f, r, &g)
		d, e = combine(u, d, v, e), combine(q, d, r, e)
	}
	*z = d
	return z.NegateIf(f[limbs] >> 63) // f is now 1 or -1
}

// divisionSteps runs one round on the low words alone, and returns the matrix
// that takes (f, g) to 2^62 times their new values.
func divisionSteps(delta int64, f, g uint64) (_, u, v, q, r int64) {
	u, r = 1, 1
	for range stepsPerRound {
		odd := -int64(g & 1)
		swap := (-delta >> 63) & odd
		// An odd g gains f, or on a swap loses it; f then takes the old g.
		g += ((f ^ uint64(swap)) - uint64(swap)) & uint64(odd)
		q += ((u ^ swap) - swap) & odd
		r += ((v ^ swap) - swap) & odd
		f += g & uint64(swap)
		u += q & swap
		v += r & swap
		delta = (delta ^ swap) - swap + 1
		g, u, v = g>>1, u<<1, v<<1
	}
	return delta, u, v, q, r
}

// combineSigned returns (u·f + v·g) / 2^62, which is exact.
func combineSigned(u int64, f *signed, v int64, g *signed) (z signed) {
	// A negative factor is moved onto its operand: -f is ^f + 1.
	uSign, uSize := split(u)
	vSign, vSize := split(v)
	c0, c1 := uSize&uSign+vSize&vSign, uint64(0)
	for i := range z {
		c0, c1, _ = mulAdd(f[i]^uSign, uSize, c0, c1, 0)
		z[i], c0, c1 = mulAdd(g[i]^vSign, vSize, c0, c1, 0)
	}
	for i := range limbs {
		z[i] = z[i]>>stepsPerRound | z[i+1]<<(64-stepsPerRound)
	}
	z[limbs] = uint64(int64(z[limbs]) >> stepsPerRound)
	return z
}

// combine returns (u·d + v·e) / 2^64 mod p, by one word of Montgomery reduction.
// The sum stays below 2p, since |u| + |v| is at most 2^62.
func combine(u int64, d Element, v int64, e Element) (z Element) {
	uSign, uSize := split(u)
	vSign, vSize := split(v)
	d.NegateIf(uSign & 1)
	e.NegateIf(vSign & 1)
	m := (uSize*d[0] + vSize*e[0]) * montgomeryFactor
	var sum signed
	var c0, c1, c2 uint64
	for i := range limbs {
		c0, c1, c2 = mulAdd(d[i], uSize, c0, c1, 0)
		c0, c1, c2 = mulAdd(e[i], vSize, c0, c1, c2)
		sum[i], c0, c1 = mulAdd(modulus[i], m, c0, c1, c2)
	}
	sum[limbs] = c0
	z = Element(sum[1:])
	subtractModulus(&z, c1)
	return z
}

// split returns n's sign, as all ones if it is negative, and its absolute value.
func split(n int64) (sign, size uint64) {
	sign = uint64(n >> 63)
	return sign, (uint64(n) ^ sign) - sign
}

// InvertAll inverts every element for the price of one inversion. If one is 0,
// all become 0.
func InvertAll(elements []Element) {
	before := make([]Element, len(elements))
	product := one
	for i := range elements {
		before[i] = product
		product.Mul(&product, &elements[i])
	}
	product.Invert(&product)
	for i := len(elements) - 1; i >= 0; i-- {
		x := elements[i]
		elements[i].Mul(&product, &before[i])
		product.Mul(&product, &x)
	}
}
