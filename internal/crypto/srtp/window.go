package srtp

// windowSize is how far behind the newest a packet may come: 2.5 s of voice.
const windowSize = 128

// Window tells one stream's new packets from replays (RFC 3711 3.3.2). The zero
// value has seen none.
type Window struct {
	newest uint64
	// Bit n of seen is set if index newest-n has come.
	seen [2]uint64
}

// Admit records the index of an authentic packet, and reports whether it is new.
func (w *Window) Admit(index uint64) bool {
	if index > w.newest {
		if step := index - w.newest; step < 64 {
			w.seen = [2]uint64{w.seen[0] << step, w.seen[1]<<step | w.seen[0]>>(64-step)}
		} else {
			w.seen = [2]uint64{0, w.seen[0] << (step - 64)}
		}
		w.newest = index
	}
	age := w.newest - index
	if age >= windowSize || w.seen[age/64]&(1<<(age%64)) != 0 {
		return false
	}
	w.seen[age/64] |= 1 << (age % 64)
	return true
}
