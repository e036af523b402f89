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
// use, and the zero value is a client's with no key. It starts no timer: a key whose time
// is up goes when the Holder is next used.
type Holder struct {
	// AtServer is set, before any use, at the server's end.
	AtServer bool

	mu      sync.Mutex
	current *held
	since   time.Time
	// spare are for receiving only, oldest first.
	spare   []*held
	indexes indexes
}

type held struct {
	*Key
	// until is zero for the current key, and for an offered one, which the peer may be
	// using for all we know.
	until time.Time
	channel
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
	if h.current == nil {
		return nil, time.Time{}
	}
	return h.current.Key, h.since
}

// Find returns the key with an ID, if it is current, offered or lately replaced; else nil.
func (h *Holder) Find(id ID) *Key {
	h.mu.Lock()
	defer h.mu.Unlock()
	if found := h.find(id); found != nil {
		return found.Key
	}
	return nil
}

func (h *Holder) find(id ID) *held {
	if len(h.spare) > 0 {
		now := time.Now()
		h.spare = slices.DeleteFunc(h.spare, func(s *held) bool { return !s.until.IsZero() && !now.Before(s.until) })
	}
	if h.current != nil && h.current.ID == id {
		return h.current
	}
	for _, s := range h.spare {
		if s.ID == id {
			return s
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
	h.keep(&held{Key: key})
}

// Confirm makes an offered key the current one, unless a later one has become so.
func (h *Holder) Confirm(key *Key) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if offered := h.find(key.ID); offered != nil && offered.until.IsZero() {
		h.use(offered)
	}
}

// Withdraw forgets a key that was refused, if it is still only offered.
func (h *Holder) Withdraw(key *Key) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.spare = slices.DeleteFunc(h.spare, func(s *held) bool { return s.Key == key && s.until.IsZero() })
}

// Use makes key the current one. Every other lasts for Grace at most.
func (h *Holder) Use(key *Key) {
	h.mu.Lock()
	defer h.mu.Unlock()
	next := h.find(key.ID)
	if next == nil || next.Key != key {
		next = &held{Key: key}
	}
	h.spare = slices.DeleteFunc(h.spare, func(s *held) bool { return s == next })
	h.use(next)
}

// use leaves standing the offers that came after next's own.
func (h *Holder) use(next *held) {
	if next == h.current {
		return
	}
	h.since = time.Now()
	for i, s := range h.spare {
		if s == next {
			h.spare = slices.Delete(h.spare, i, i+1)
			break
		}
		if s.until.IsZero() {
			s.until = h.since.Add(Grace)
		}
	}
	if h.current != nil {
		h.current.until = h.since.Add(Grace)
		h.keep(h.current)
	}
	h.current, next.until = next, time.Time{}
	if madeHere := next.Downloaded == h.AtServer; madeHere && !next.sent && h.indexes.low() {
		h.indexes = indexes{} // nothing has ever been sent under this key
	}
}

// Empty reports that no key is held, not even an offered one.
func (h *Holder) Empty() bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.current == nil && len(h.spare) == 0
}

// Clear forgets every key.
func (h *Holder) Clear() {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.current, h.spare = nil, nil
}

func (h *Holder) keep(s *held) {
	if h.spare = append(h.spare, s); len(h.spare) > maxSpare {
		h.spare = slices.Delete(h.spare, 0, 1)
	}
}
