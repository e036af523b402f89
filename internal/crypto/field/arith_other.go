//go:build !amd64 || purego

package field

func add(z, x, y *Element) { addGeneric(z, x, y) }

func sub(z, x, y *Element) { subGeneric(z, x, y) }

func mul(z, x, y *Element) {
	var t wide
	mulGeneric(&t, x, y)
	reduceGeneric(z, &t)
}

func square(z, x *Element) {
	var t wide
	squareGeneric(&t, x)
	reduceGeneric(z, &t)
}

func lookup(z *Element, table []Element, index uint64) { lookupGeneric(z, table, index) }
