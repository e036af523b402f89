package sakke

import (
	"math/bits"

	"filippo.io/bigmod"

	"github.com/mcptt-go/mcptt/internal/crypto/field"
)

// A comb multiplies a fixed base by a secret scalar (Hamburg, "Fast and compact
// elliptic-curve cryptography", 3.3). The scalar is written in digits of +1 and
// -1, so no table entry is the neutral element and every scalar takes the same
// path. One look-up covers teeth digits that lie spacing apart.
const (
	teeth       = 8
	blocks      = 2
	spacing     = 64
	combDigits  = teeth * blocks * spacing // at least 1023
	combEntries = 1 << (teeth - 1)         // the other half are their negatives
)

// comb holds a table for each block. A comb of pairing values has no x.
type comb [blocks]struct{ x, y []field.Element }

// accumulator is a running sum of points, or product of pairing values.
type accumulator interface {
	set(*affine)
	double()
	add(*affine)
}

func newComb[T any, P interface {
	*T
	accumulator
}](base *affine, normalise func([]T) []affine) *comb {
	// Tooth n weighs 2^(n·spacing). Flipping its digit adds twice that.
	var weight T
	P(&weight).set(base)
	weights := make([]T, 0, 2*blocks*teeth)
	for i := range combDigits - spacing + 2 {
		if i%spacing < 2 {
			weights = append(weights, weight)
		}
		P(&weight).double()
	}
	normal := normalise(weights)

	entries := make([]T, blocks*combEntries)
	for block := range blocks {
		tooth, table := normal[2*block*teeth:], entries[block*combEntries:]
		P(&table[0]).set(&tooth[2*(teeth-1)])
		for j := range teeth - 1 {
			P(&table[0]).add(tooth[2*j].negated())
		}
		for i := 1; i < combEntries; i++ {
			j := bits.TrailingZeros(uint(i))
			table[i] = table[i&^(1<<j)]
			P(&table[i]).add(&tooth[2*j+1])
		}
	}

	c := new(comb)
	for i, entry := range normalise(entries) {
		table := &c[i/combEntries]
		if !base.x.IsZero() {
			table.x = append(table.x, entry.x)
		}
		table.y = append(table.y, entry.y)
	}
	return c
}

// digits holds a scalar's digits, lowest first: 1 for +1, and 0 for -1.
type digits [combDigits]byte

// recode makes k odd by adding q if need be. The bits of an odd number, shifted
// down by one and topped with a 1, are its digits.
func recode(k *bigmod.Nat) *digits {
	d := new(digits)
	q, words := order.Nat().Bits(), k.Bits()
	even := words[0]&1 - 1
	var carry uint
	for i, word := range words {
		word, carry = bits.Add(word, q[i]&even, carry)
		for j := range bits.UintSize {
			if at := i*bits.UintSize + j - 1; at >= 0 {
				d[at] = byte(word >> j & 1)
			}
		}
	}
	d[combDigits-1] = 1
	return d
}

// term is one base times one scalar.
type term struct {
	base   *comb
	scalar *digits
}

func (t term) lookup(entry *affine, block, column int) {
	var index uint64
	for j := range teeth {
		index |= uint64(t.scalar[(block*teeth+j)*spacing+column]) << j
	}
	negative := index>>(teeth-1) ^ 1
	index = (index ^ -negative) % combEntries
	table := &t.base[block]
	if table.x != nil {
		entry.x.Lookup(table.x, index)
	}
	entry.y.Lookup(table.y, index)
	entry.y.NegateIf(negative)
}

// sum sets total to the sum of the terms, which share their doublings.
func sum(total accumulator, terms ...term) {
	var entry affine
	include := total.set
	add := total.add
	for column := spacing - 1; column >= 0; column-- {
		for _, t := range terms {
			for block := range blocks {
				t.lookup(&entry, block, column)
				include(&entry)
				include = add
			}
		}
		if column > 0 {
			total.double()
		}
	}
}

// timesGenerator returns [k]P.
func timesGenerator(k *bigmod.Nat) *point {
	p := new(point)
	sum(p, term{generatorComb(), recode(k)})
	return p
}
