package eccsi

import (
	"filippo.io/bigmod"
	"filippo.io/nistec"
)

// oddMultiples holds P, 3P, 5P and so on, for signed windows of a given width.
type oddMultiples struct {
	width  int
	points []nistec.P256Point
}

func newOddMultiples(p *nistec.P256Point, width int) oddMultiples {
	points := make([]nistec.P256Point, 1<<(width-2))
	twice := nistec.NewP256Point().Double(p)
	points[0].Set(p)
	for i := 1; i < len(points); i++ {
		points[i].Add(&points[i-1], twice)
	}
	return oddMultiples{width, points}
}

const scalarBits = 8 * ScalarSize

// digits spells k in odd signed digits at least a window apart, lowest first.
func (m oddMultiples) digits(k *bigmod.Nat) (digits [scalarBits + 1]int) {
	octets := k.Bytes(order)
	bit := func(i int) int {
		if i >= scalarBits {
			return 0
		}
		return int(octets[ScalarSize-1-i/8] >> (i % 8) & 1)
	}
	for i, carry := 0, 0; i < len(digits); {
		if bit(i) == carry {
			i++
			continue
		}
		window := carry
		for j := range m.width {
			window += bit(i+j) << j
		}
		carry = window >> (m.width - 1)
		digits[i] = window - carry<<m.width
		i += m.width
	}
	return digits
}

func (m oddMultiples) addTo(total *nistec.P256Point, digit int) {
	switch {
	case digit > 0:
		total.Add(total, &m.points[digit/2])
	case digit < 0:
		total.Add(total, nistec.NewP256Point().Negate(&m.points[-digit/2]))
	}
}

// publicSum returns [a]P + [b]Q. Its time depends on a and b, which must be public.
func publicSum(p oddMultiples, a *bigmod.Nat, q oddMultiples, b *bigmod.Nat) *nistec.P256Point {
	aDigits, bDigits := p.digits(a), q.digits(b)
	total := nistec.NewP256Point()
	for i := scalarBits; i >= 0; i-- {
		total.Double(total)
		p.addTo(total, aDigits[i])
		q.addTo(total, bDigits[i])
	}
	return total
}
