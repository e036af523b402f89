package main

import (
	"fmt"
	"strings"
)

// Sixteen limbs do not fit the registers, so products are formed in strips of
// eight. A window of registers slides along the result: each row adds one word
// times the strip, on the two carry chains of ADCX and ADOX, and then the
// window's lowest word is final and leaves.
//
// DI points to the wide product, SI to the row words and CX to the strip.
// DX, AX and BX belong to MULX.
const strip = 8

var windowRegisters = []string{"R8", "R9", "R10", "R11", "R12", "R13", "R14", "R15"}

type window struct {
	s          *source
	live, free []string
}

func (s *source) window() *window { return &window{s: s, free: windowRegisters} }

func (s *source) op(format string, args ...any) { s.line("\t"+format, args...) }

func at(base string, word int) string { return fmt.Sprintf("%d(%s)", 8*word, base) }

func prime64(word int) string { return fmt.Sprintf("·modulus+%d(SB)", 8*word) }

// grow adds a word to the top of the window.
func (w *window) grow(value string) {
	w.s.op("MOVQ %s, %s", value, w.free[0])
	w.live, w.free = append(w.live, w.free[0]), w.free[1:]
}

// row adds DX times the strip that starts at word first of CX, and the word at
// addend, if any. The lowest word goes to out, if any. The sum cannot overflow:
// with B = 2^64, (B^n-1) + (B-1) + (B-1)(B^n-1) = B^(n+1) - 1.
func (w *window) row(first int, addend, out string) {
	s, low := w.s, w.live[0]
	s.op("XORL AX, AX")
	if addend != "" {
		s.op("ADOXQ %s, %s", addend, low)
	}
	for j, register := range w.live {
		if j+1 < len(w.live) {
			s.op("STEP(%s, %s, %s)", at("CX", first+j), register, w.live[j+1])
		} else {
			s.op("MULXQ %s, AX, BX", at("CX", first+j))
			s.op("ADCXQ AX, %s", register)
		}
		if j == 0 && out != "" {
			s.op("MOVQ %s, %s", low, out)
		}
	}
	s.op("TOP(%s)", low)
	w.live = append(w.live[1:], low)
}

func (w *window) store(word int) {
	for j, register := range w.live {
		w.s.op("MOVQ %s, %s", register, at("DI", word+j))
	}
}

func amd64Source() []byte {
	var s source
	s.line(header)
	s.line("//go:build !purego\n\n#include \"textflag.h\"\n")
	s.line("#define STEP(y, lo, hi) MULXQ y, AX, BX; ADCXQ AX, lo; ADOXQ BX, hi")
	s.line("#define TOP(top) MOVQ $0, top; ADOXQ top, BX; ADCXQ BX, top")
	s.amd64Mul()
	s.amd64Square()
	s.amd64Reduce()
	s.amd64Add()
	s.amd64Sub()
	s.amd64Lookup()
	return s.Bytes()
}

// function opens a function and loads its arguments, each "name:register".
func (s *source) function(name string, args ...string) {
	s.line("\nTEXT ·%s(SB), NOSPLIT, $0-%d", name, 8*len(args))
	for i, arg := range args {
		name, register, _ := strings.Cut(arg, ":")
		s.op("MOVQ %s+%d(FP), %s", name, 8*i, register)
	}
}

// earlier names the word of the product that an earlier strip left, if any.
func earlier(first, word int) string {
	if first == 0 {
		return ""
	}
	return at("DI", word)
}

func (s *source) amd64Mul() {
	s.function("mulADX", "t:DI", "x:SI", "y:CX")
	for first := 0; first < limbs; first += strip {
		w := s.window()
		for range strip {
			w.grow("$0")
		}
		for i := range limbs {
			s.op("MOVQ %s, DX", at("SI", i))
			w.row(first, earlier(first, first+i), at("DI", first+i))
		}
		w.store(first + limbs)
	}
	s.op("RET")
}

// amd64Square sums the products below the diagonal, doubles them and adds the
// diagonal.
func (s *source) amd64Square() {
	s.function("squareADX", "t:DI", "x:CX")
	for first := 0; first < limbs; first += strip {
		w := s.window()
		for i := first + 1; i < limbs; i++ {
			if len(w.live) < strip {
				w.grow("$0")
			}
			s.op("MOVQ %s, DX", at("CX", i))
			w.row(first, earlier(first, first+i), at("DI", first+i))
		}
		w.store(first + limbs)
	}
	s.op("MOVQ $0, %s", at("DI", 0))
	s.op("MOVQ $0, %s", at("DI", 2*limbs-1))
	s.op("XORL AX, AX")
	for i := range limbs {
		s.op("MOVQ %s, DX", at("CX", i))
		s.op("MULXQ DX, AX, BX")
		for j, half := range []string{"AX", "BX"} {
			s.op("MOVQ %s, R8", at("DI", 2*i+j))
			s.op("ADCXQ R8, R8")
			s.op("ADOXQ %s, R8", half)
			s.op("MOVQ R8, %s", at("DI", 2*i+j))
		}
	}
	s.op("RET")
}

// amd64Reduce clears eight words at a time, keeping each multiplier of p in the
// word that it clears. SI holds the carry between the halves, as 0 or -1.
func (s *source) amd64Reduce() {
	s.line("\nTEXT ·reduceADX(SB), NOSPLIT, $0-16")
	s.op("MOVQ t+8(FP), DI")
	s.op("LEAQ %s, CX", prime64(0))
	s.op("XORL SI, SI")
	for base := 0; base < limbs; base += strip {
		w := s.window()
		for i := range strip {
			w.grow(at("DI", base+i))
		}
		for i := range strip {
			s.op("MOVQ $%#x, DX", montgomeryFactor())
			s.op("IMULQ %s, DX", w.live[0])
			s.op("MOVQ DX, %s", at("DI", base+i))
			w.row(0, "", "")
		}
		for i := range strip {
			s.op("MOVQ %s, DX", at("DI", base+i))
			w.row(strip, at("DI", base+strip+i), at("DI", base+strip+i))
		}
		s.op("NEGQ SI")
		for j, register := range w.live {
			s.op("ADCQ %s, %s", at("DI", base+limbs+j), register)
		}
		s.op("SBBQ SI, SI")
		w.store(base + limbs)
	}
	s.op("MOVQ z+0(FP), DX")
	s.op("ADDQ $%d, DI", 8*limbs)
	s.subtractModulus()
}

// chain runs one carry chain over the limbs: out = x (first, then rest) y.
func (s *source) chain(first, rest, out, x, y string) {
	for i := range limbs {
		s.op("MOVQ %s, AX", at(x, i))
		s.op("%s %s, AX", first, at(y, i))
		s.op("MOVQ AX, %s", at(out, i))
		first = rest
	}
}

// choose copies the limbs at DI over those at DX if the condition holds.
func (s *source) choose(condition string) {
	for i := range limbs {
		s.op("MOVQ %s, AX", at("DX", i))
		s.op("CMOVQ%s %s, AX", condition, at("DI", i))
		s.op("MOVQ AX, %s", at("DX", i))
	}
	s.op("RET")
}

// subtractModulus reduces the limbs at DI, with their carry in SI, into DX.
func (s *source) subtractModulus() {
	s.chain("SUBQ", "SBBQ", "DX", "DI", "CX")
	s.op("SBBQ $0, SI")
	s.choose("CS")
}

// binary opens a function z = x op y with a scratch element at DI.
func (s *source) binary(name, first, rest string) {
	s.line("\nTEXT ·%s(SB), NOSPLIT, $%d-24", name, 8*limbs)
	s.op("MOVQ z+0(FP), DX")
	s.op("MOVQ x+8(FP), SI")
	s.op("MOVQ y+16(FP), BX")
	s.op("MOVQ SP, DI")
	s.op("LEAQ %s, CX", prime64(0))
	s.chain(first, rest, "DI", "SI", "BX")
	s.op("SBBQ SI, SI")
}

func (s *source) amd64Add() {
	s.binary("addAMD64", "ADDQ", "ADCQ")
	s.subtractModulus()
}

func (s *source) amd64Sub() {
	s.binary("subAMD64", "SUBQ", "SBBQ")
	s.chain("ADDQ", "ADCQ", "DX", "DI", "CX")
	s.op("TESTQ SI, SI")
	s.choose("EQ")
}

// amd64Lookup reads every entry, and keeps the one at which Y4 counts down to 0.
func (s *source) amd64Lookup() {
	const vectors = limbs / 4
	s.function("lookupAVX2", "z:DI", "table:SI", "entries:CX", "index:AX")
	s.op("VMOVQ AX, X4")
	s.op("VPBROADCASTQ X4, Y4")
	s.op("VPCMPEQQ Y5, Y5, Y5")
	s.op("VPXOR Y6, Y6, Y6")
	for v := range vectors {
		s.op("VPXOR Y%[1]d, Y%[1]d, Y%[1]d", v)
	}
	s.line("next:")
	s.op("VPCMPEQQ Y4, Y6, Y7")
	s.op("VPADDQ Y5, Y4, Y4")
	for v := range vectors {
		s.op("VPAND %s, Y7, Y8", at("SI", 4*v))
		s.op("VPOR Y8, Y%[1]d, Y%[1]d", v)
	}
	s.op("ADDQ $%d, SI", 8*limbs)
	s.op("DECQ CX")
	s.op("JNZ next")
	for v := range vectors {
		s.op("VMOVDQU Y%d, %s", v, at("DI", 4*v))
	}
	s.op("VZEROUPPER")
	s.op("RET")
}
