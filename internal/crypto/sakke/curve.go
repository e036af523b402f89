package sakke

import (
	"errors"
	"slices"

	"github.com/mcptt-go/mcptt/internal/crypto/field"
)

// PointSize is the length of an encoded point, 04 || x || y.
const PointSize = 1 + 2*field.Size

// affine is a point of y² = x³ - 3x other than infinity.
type affine struct{ x, y field.Element }

// parsePoint accepts a point of the curve, whatever its order above 2.
func parsePoint(encoded []byte) (*affine, error) {
	if len(encoded) != PointSize || encoded[0] != 4 {
		return nil, errors.New("not an uncompressed point of 257 octets")
	}
	var p affine
	if !p.x.SetBytes((*[field.Size]byte)(encoded[1:])) || !p.y.SetBytes((*[field.Size]byte)(encoded[1+field.Size:])) {
		return nil, errors.New("a coordinate is not below the prime")
	}
	var left, right field.Element
	right.Square(&p.x).Mul(&right, &p.x).Sub(&right, &p.x).Sub(&right, &p.x).Sub(&right, &p.x)
	if !left.Square(&p.y).Equal(&right) {
		return nil, errors.New("the point is not on the curve")
	}
	if p.y.IsZero() {
		return nil, errOrder
	}
	return &p, nil
}

var errOrder = errors.New("the point is not of order q")

func (p *affine) bytes() []byte {
	x, y := p.x.Bytes(), p.y.Bytes()
	return slices.Concat([]byte{4}, x[:], y[:])
}

func (p *affine) negated() *affine {
	negated := *p
	negated.y.NegateIf(1)
	return &negated
}

// point is (x/z², y/z³) in Jacobian coordinates.
//
// The formulas have no branches, so adding a point to itself or its negative
// gives z = 0. That sticks, and equals nothing. A scalar that comes out of a
// hash meets the case with negligible probability, and then fails safely.
type point struct{ x, y, z field.Element }

func (p *point) set(q *affine) { *p = point{q.x, q.y, field.One()} }

func (p *point) double() { p.doubleAlong(nil) }

func (p *point) add(q *affine) { p.addAlong(q, nil) }

// doubleAlong doubles p, and gives its tangent unless l is nil.
func (p *point) doubleAlong(l *line) {
	var zz, m, t, yy2, s field.Element
	zz.Square(&p.z)
	m.Sub(&p.x, &zz).Mul(&m, t.Add(&p.x, &zz))
	m.Add(&m, t.Double(&m)) // m = 3(x² - z⁴), and the slope is m/z'
	t.Double(&p.y)
	p.z.Mul(&p.z, &t)
	yy2.Square(&p.y).Double(&yy2)
	if l != nil {
		l.slope.Mul(&m, &zz)
		l.offset.Mul(&m, &p.x).Sub(&l.offset, &yy2)
		l.scale.Mul(&p.z, &zz)
	}
	s.Mul(&p.x, &yy2).Double(&s)
	p.x.Square(&m).Sub(&p.x, &s).Sub(&p.x, &s)
	t.Square(&yy2).Double(&t)
	p.y.Sub(&s, &p.x).Mul(&p.y, &m).Sub(&p.y, &t)
}

// addAlong adds q to p, and gives the chord through both unless l is nil.
func (p *point) addAlong(q *affine, l *line) {
	var zz, h, r, hh, hhh, v, t field.Element
	zz.Square(&p.z)
	h.Mul(&q.x, &zz).Sub(&h, &p.x)
	r.Mul(&q.y, &zz).Mul(&r, &p.z).Sub(&r, &p.y) // the slope is r/z'
	hh.Square(&h)
	hhh.Mul(&hh, &h)
	v.Mul(&hh, &p.x)
	p.z.Mul(&p.z, &h)
	p.x.Square(&r).Sub(&p.x, &hhh).Sub(&p.x, &v).Sub(&p.x, &v)
	t.Mul(&p.y, &hhh)
	p.y.Sub(&v, &p.x).Mul(&p.y, &r).Sub(&p.y, &t)
	if l != nil {
		l.slope, l.scale = r, p.z
		l.offset.Mul(&r, &q.x).Sub(&l.offset, t.Mul(&p.z, &q.y))
	}
}

func (p *point) equal(q *affine) bool {
	var zz, x, y field.Element
	zz.Square(&p.z)
	x.Mul(&q.x, &zz)
	y.Mul(&q.y, &zz).Mul(&y, &p.z)
	sameX, sameY, finite := x.Equal(&p.x), y.Equal(&p.y), !p.z.IsZero()
	return sameX && sameY && finite
}

// toAffine reports false if p has z = 0.
func (p *point) toAffine() (*affine, bool) {
	return &affinePoints([]point{*p})[0], !p.z.IsZero()
}

func affinePoints(points []point) []affine {
	inverses := make([]field.Element, len(points))
	for i := range points {
		inverses[i] = points[i].z
	}
	field.InvertAll(inverses)
	out := make([]affine, len(points))
	for i := range points {
		out[i].divide(&points[i], &inverses[i])
	}
	return out
}

// divide sets p to q, given 1/q.z.
func (p *affine) divide(q *point, inverse *field.Element) *affine {
	var zz field.Element
	zz.Square(inverse)
	p.x.Mul(&q.x, &zz)
	p.y.Mul(&q.y, &zz).Mul(&p.y, inverse)
	return p
}
