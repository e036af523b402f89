package srtp

// recent is a map that keeps at least the limit entries that were used last, and at most
// twice as many.
type recent[K comparable, V any] struct {
	limit      int
	young, old map[K]*V
	// last spares a run of packets the look-up.
	lastKey K
	last    *V
}

// get returns nil for an entry that is not there.
func (r *recent[K, V]) get(key K) *V {
	if r.last != nil && key == r.lastKey {
		return r.last
	}
	if value := r.young[key]; value != nil {
		r.lastKey, r.last = key, value
		return value
	}
	if value := r.old[key]; value != nil {
		return r.put(key, value)
	}
	return nil
}

func (r *recent[K, V]) put(key K, value *V) *V {
	if r.young == nil || len(r.young) >= r.limit {
		r.old, r.young = r.young, map[K]*V{}
	}
	r.young[key], r.lastKey, r.last = value, key, value
	return value
}
