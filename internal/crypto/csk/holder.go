package csk

import (
	"slices"
	"sync"
	"time"
)

const (
	// Grace is how long a replaced key still opens what arrives. It outlasts a SIP transaction.
	Grace = time.Minute
	// maxSpare bounds the keys that are held beside the current one.
	maxSpare = 4
)

// Holder has the keys that one client shares with its server. It is safe for concurrent
// use, and the zero value is empty. It starts no timer: a key whose time is up goes when
// the Holder is next used.
type Holder struct {
	mu      sync.Mutex
	current *Key
	since   time.Time
	spare   []spare // oldest first
}

// spare is a key for receiving only.
type spare struct {
	key *Key
	// until is zero for an offered key, which the peer may be using for all we know.
	until time.Time
}

// Current returns the key to send under, or nil.
func (h *Holder) Current() *Key {
	key, _ := h.Status()
	return key
}

// Status returns the current key, and since when it has been.
func (h *Holder) Status() (*Key, time.Time) {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.current, h.since
}

// Find returns the key with an ID, if it is current, offered or lately replaced; else nil.
func (h *Holder) Find(id ID) *Key {
	h.mu.Lock()
	defer h.mu.Unlock()
	if len(h.spare) > 0 {
		now := time.Now()
		h.spare = slices.DeleteFunc(h.spare, func(s spare) bool { return !s.until.IsZero() && !now.Before(s.until) })
	}
	if h.current != nil && h.current.ID == id {
		return h.current
	}
	for _, s := range h.spare {
		if s.key.ID == id {
			return s.key
		}
	}
	return nil
}

// Carried returns the held key that an application/mikey part carries, or nil. The
// request that uploads a key is already protected under it (TS 24.379 7.2.1).
func (h *Holder) Carried(part []byte) *Key {
	if id, ok := CarriedID(part); ok {
		return h.Find(id)
	}
	return nil
}

// Offer holds a key for receiving while it is on its way to the peer, whose first use of
// it may overtake the answer.
func (h *Holder) Offer(key *Key) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.keep(spare{key: key})
}

// Use makes key the current one. Every other lasts for Grace at most.
func (h *Holder) Use(key *Key) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if key == h.current {
		return
	}
	h.spare = slices.DeleteFunc(h.spare, func(s spare) bool { return s.key == key })
	if h.current != nil {
		h.keep(spare{key: h.current})
	}
	h.current, h.since = key, time.Now()
	for i := range h.spare {
		if h.spare[i].until.IsZero() {
			h.spare[i].until = h.since.Add(Grace)
		}
	}
}

// Clear forgets every key.
func (h *Holder) Clear() {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.current, h.since, h.spare = nil, time.Time{}, nil
}

func (h *Holder) keep(s spare) {
	if h.spare = append(h.spare, s); len(h.spare) > maxSpare {
		h.spare = slices.Delete(h.spare, 0, 1)
	}
}
