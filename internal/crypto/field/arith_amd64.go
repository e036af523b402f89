//go:build !purego

package field

import "golang.org/x/sys/cpu"

var useAssembly = cpu.X86.HasBMI2 && cpu.X86.HasADX && cpu.X86.HasAVX2

func add(z, x, y *Element) { addAMD64(z, x, y) }

func sub(z, x, y *Element) { subAMD64(z, x, y) }

func mul(z, x, y *Element) {
	var t wide
	if useAssembly {
		mulADX(&t, x, y)
		reduceADX(z, &t)
		return
	}
	mulGeneric(&t, x, y)
	reduceGeneric(z, &t)
}

func square(z, x *Element) {
	var t wide
	if useAssembly {
		squareADX(&t, x)
		reduceADX(z, &t)
		return
	}
	squareGeneric(&t, x)
	reduceGeneric(z, &t)
}

func lookup(z *Element, table []Element, index uint64) {
	if useAssembly {
		lookupAVX2(z, &table[0], len(table), index)
		return
	}
	lookupGeneric(z, table, index)
}

//go:noescape
func addAMD64(z, x, y *Element)

//go:noescape
func subAMD64(z, x, y *Element)

//go:noescape
func mulADX(t *wide, x, y *Element)

//go:noescape
func squareADX(t *wide, x *Element)

//go:noescape
func reduceADX(z *Element, t *wide)

//go:noescape
func lookupAVX2(z, table *Element, entries int, index uint64)
