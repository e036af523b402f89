package sakke

import (
	"math/big"
	"slices"
	"sync"

	"github.com/mcptt-go/mcptt/internal/crypto/field"
)

// value is a pairing value: a + i·b in F_p², up to a factor in F_p (RFC 6508
// 2.1). Its representative is b/a, which an affine carries in y. As with a
// point, negating y gives the inverse, so one comb serves both groups.
type value struct{ a, b field.Element }

func (v *value) set(t *affine) { *v = value{field.One(), t.y} }

// double squares v.
func (v *value) double() {
	var sum, difference field.Element
	sum.Add(&v.a, &v.b)
	difference.Sub(&v.a, &v.b)
	v.b.Mul(&v.a, &v.b).Double(&v.b)
	v.a.Mul(&sum, &difference)
}

// add multiplies v by 1 + i·t.y.
func (v *value) add(t *affine) {
	var at, bt field.Element
	at.Mul(&v.a, &t.y)
	bt.Mul(&v.b, &t.y)
	v.a.Sub(&v.a, &bt)
	v.b.Add(&v.b, &at)
}

// mul multiplies v by a + i·b.
func (v *value) mul(a, b *field.Element) {
	var aa, bb, sum field.Element
	aa.Mul(&v.a, a)
	bb.Mul(&v.b, b)
	v.b.Add(&v.a, &v.b).Mul(&v.b, sum.Add(a, b)).Sub(&v.b, &aa).Sub(&v.b, &bb)
	v.a.Sub(&aa, &bb)
}

func (v *value) representative() *field.Element { return &affineValues([]value{*v})[0].y }

func affineValues(values []value) []affine {
	inverses := make([]field.Element, len(values))
	for i := range values {
		inverses[i] = values[i].a
	}
	field.InvertAll(inverses)
	out := make([]affine, len(values))
	for i := range values {
		out[i].y.Mul(&values[i].b, &inverses[i])
	}
	return out
}

// line is a tangent or chord of Miller's loop. At the image (-x, i·y) of a point
// under the distortion map, it is worth slope·x + offset + i·scale·y.
type line struct{ slope, offset, scale field.Element }

// step is one move of Miller's loop from K to [q-1]K.
type step int8

const (
	subtraction step = -1
	doubling    step = 0
	addition    step = 1
)

// millerSteps spells q-1 in non-adjacent form, which needs a third fewer
// additions than the bits that RFC 6508 3.2 walks.
var millerSteps = sync.OnceValue(func() []step {
	var steps []step
	for n := orderMinus(1); n.BitLen() > 1; n.Rsh(n, 1) {
		if n.Bit(0) == 1 {
			digit := addition - 2*step(n.Bit(1))
			steps = append(steps, digit)
			n.Sub(n, big.NewInt(int64(digit)))
		}
		steps = append(steps, doubling)
	}
	slices.Reverse(steps)
	return steps
})

// walk runs Miller's loop over k and reports whether k has order q. It shows
// each line to visit, if there is one.
func walk(k *affine, visit func(step, *line)) bool {
	var l *line
	if visit != nil {
		l = new(line)
	}
	var c point
	c.set(k)
	minusK := k.negated()
	for _, s := range millerSteps() {
		switch s {
		case doubling:
			c.doubleAlong(l)
		case addition:
			c.addAlong(k, l)
		case subtraction:
			c.addAlong(minusK, l)
		}
		if visit != nil {
			visit(s, l)
		}
	}
	return c.equal(minusK)
}

// finish raises v to (p+1)/q = 4.
func (v *value) finish() *field.Element {
	v.double()
	v.double()
	return v.representative()
}

// pair returns <k,r> (RFC 6508 3.2), and whether k has order q.
func pair(k, r *affine) (*field.Element, bool) {
	v := value{a: field.One()}
	ok := walk(k, func(s step, l *line) {
		if s == doubling {
			v.double()
		}
		var a, b field.Element
		v.mul(a.Mul(&l.slope, &r.x).Add(&a, &l.offset), b.Mul(&l.scale, &r.y))
	})
	return v.finish(), ok
}

// lines is Miller's loop over a fixed point, each line divided by its scale.
// The pairing is symmetric, so that point can be the receiver's key.
type lines []struct{ slope, offset field.Element }

func newLines(k *affine) lines {
	all := make(lines, len(millerSteps()))
	scales := make([]field.Element, 0, len(all))
	walk(k, func(_ step, l *line) {
		all[len(scales)].slope, all[len(scales)].offset = l.slope, l.offset
		scales = append(scales, l.scale)
	})
	field.InvertAll(scales)
	for i := range all {
		all[i].slope.Mul(&all[i].slope, &scales[i])
		all[i].offset.Mul(&all[i].offset, &scales[i])
	}
	return all
}

func (all lines) pair(r *affine) *field.Element {
	v := value{a: field.One()}
	for i, s := range millerSteps() {
		if s == doubling {
			v.double()
		}
		var a field.Element
		v.mul(a.Mul(&all[i].slope, &r.x).Add(&a, &all[i].offset), &r.y)
	}
	return v.finish()
}
