package main

import "math/big"

// genericSource multiplies by columns: the products of one column are summed in
// the three words c0, c1, c2, which stay in registers on any 64-bit processor.
func genericSource() []byte {
	var s source
	s.line(header)
	s.line("package field\n\nimport \"math/bits\"\n")
	s.constant("modulus is p.", "modulus", modulus())
	s.constant("one is R mod p.", "one", new(big.Int).Mod(powerOfTwo(1024), modulus()))
	s.constant("rSquared is R² mod p.", "rSquared", new(big.Int).Mod(powerOfTwo(2048), modulus()))
	s.line("// montgomeryFactor is -1/p mod 2^64.\nconst montgomeryFactor = %#x\n", montgomeryFactor())
	s.genericMul()
	s.genericSquare()
	s.genericReduce()
	s.genericAddSub()
	return s.Bytes()
}

func (s *source) constant(comment, name string, x *big.Int) {
	s.line("// %s\nvar %s = Element{", comment, name)
	for i := 0; i < limbs; i += 4 {
		s.line("%#016x, %#016x, %#016x, %#016x,", limb(x, i), limb(x, i+1), limb(x, i+2), limb(x, i+3))
	}
	s.line("}\n")
}

// column adds x[i]·y[k-i] for every i below end that is in range.
func (s *source) column(x, y string, k, end int) {
	i := max(0, k-limbs+1)
	for ; i+4 <= end; i += 4 {
		s.line("c0, c1, c2 = mulAdd4(c0, c1, c2, (*[4]uint64)(%s[%d:]), (*[4]uint64)(%s[%d:]))", x, i, y, k-i-3)
	}
	for ; i < end; i++ {
		s.line("c0, c1, c2 = mulAdd(%s[%d], %s[%d], c0, c1, c2)", x, i, y, k-i)
	}
}

func (s *source) genericMul() {
	s.line("func mulGeneric(t *wide, x, y *Element) {\nvar c0, c1, c2 uint64")
	for k := range 2*limbs - 1 {
		s.column("x", "y", k, min(k+1, limbs))
		s.line("t[%d], c0, c1, c2 = c0, c1, c2, 0", k)
	}
	s.line("t[%d] = c0\n}\n", 2*limbs-1)
}

func (s *source) genericSquare() {
	s.line("func squareGeneric(t *wide, x *Element) {\nvar c0, c1, c2, d0, d1 uint64")
	for k := range 2*limbs - 1 {
		s.column("x", "x", k, (k+1)/2)
		s.line("c0, c1, c2 = doubleAdd(c0, c1, c2, d0, d1)")
		if k%2 == 0 {
			s.line("c0, c1, c2 = mulAdd(x[%d], x[%d], c0, c1, c2)", k/2, k/2)
		}
		s.line("t[%d], d0, d1, c0, c1, c2 = c0, c1, c2, 0, 0, 0", k)
	}
	s.line("t[%d] = d0\n}\n", 2*limbs-1)
}

// genericReduce keeps each multiplier of p in the word of t that it clears.
func (s *source) genericReduce() {
	s.line("func reduceGeneric(z *Element, t *wide) {\nvar c0, c1, c2 uint64\np := &modulus")
	for k := range 2 * limbs {
		s.line("c0, c1 = addWord(t[%d], c0, c1)", k)
		s.column("t", "p", k, min(k, limbs))
		if k < limbs {
			s.line("t[%d] = c0 * montgomeryFactor", k)
			s.line("_, c0, c1 = mulAdd(t[%d], p[0], c0, c1, c2)\nc2 = 0", k)
		} else {
			s.line("z[%d], c0, c1, c2 = c0, c1, c2, 0", k-limbs)
		}
	}
	s.line("subtractModulus(z, c0)\n}\n")
}

func (s *source) genericAddSub() {
	chain := func(format string) {
		for i := range limbs {
			s.line(format, i)
		}
	}
	s.line("func addGeneric(z, x, y *Element) {\nvar c uint64")
	chain("z[%[1]d], c = bits.Add64(x[%[1]d], y[%[1]d], c)")
	s.line("subtractModulus(z, c)\n}\n")

	s.line("func subGeneric(z, x, y *Element) {\nvar c uint64")
	chain("z[%[1]d], c = bits.Sub64(x[%[1]d], y[%[1]d], c)")
	s.line("addModulus(z, c)\n}\n")

	s.line("// subtractModulus reduces z + top·R, which is below 2p.")
	s.line("func subtractModulus(z *Element, top uint64) {\nvar c uint64")
	chain("z[%[1]d], c = bits.Sub64(z[%[1]d], modulus[%[1]d], c)")
	s.line("addModulus(z, c&^top)\n}\n")

	s.line("// addModulus adds p if borrow is 1.")
	s.line("func addModulus(z *Element, borrow uint64) {\nvar c uint64\nvar m Element")
	chain("m[%[1]d] = modulus[%[1]d] & -borrow")
	for i := range limbs - 1 {
		s.line("z[%[1]d], c = bits.Add64(z[%[1]d], m[%[1]d], c)", i)
	}
	s.line("z[%[1]d], _ = bits.Add64(z[%[1]d], m[%[1]d], c)\n}", limbs-1)
}
