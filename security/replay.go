package security

import (
	"cmp"
	"fmt"
	"slices"
	"sync"
)

const (
	maxCallers   = 1024
	maxSightings = 64 // for each caller
)

// replayCache remembers the messages whose signatures were good (RFC 3830 5.4).
//
// When it must forget a message, it refuses from then on all that is no newer, so
// being full never lets a replay through. Each caller has a share of its own, and
// by flooding shuts out only itself. Nothing expires by the clock, which may step back.
type replayCache struct {
	mu    sync.Mutex
	state replayState
}

// Times are Unix nanoseconds.
type replayState struct {
	// Floor applies to callers with no history.
	Floor   int64              `json:"floor"`
	Callers map[UserID]history `json:"callers"`
}

type history struct {
	Floor int64      `json:"floor"`
	Seen  []sighting `json:"seen"` // oldest first
}

// sighting identifies a message. A chance collision refuses a call, and admits none.
type sighting struct {
	Sent   int64  `json:"sent"`
	Digest uint64 `json:"digest"`
}

func (h history) newest() int64 {
	if len(h.Seen) == 0 {
		return h.Floor
	}
	return h.Seen[len(h.Seen)-1].Sent
}

func (h history) check(s sighting) error {
	if slices.Contains(h.Seen, s) {
		return ErrReplayed
	}
	if s.Sent <= h.Floor {
		return fmt.Errorf("%w: it is too old to tell from a replay", ErrStale)
	}
	return nil
}

func (s *replayState) history(caller UserID) history {
	if h, ok := s.Callers[caller]; ok {
		return h
	}
	return history{Floor: s.Floor}
}

func (c *replayCache) check(caller UserID, s sighting) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.state.history(caller).check(s)
}

// admit checks and records in one step, so that of two racing copies one wins.
func (c *replayCache) admit(caller UserID, s sighting) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	h := c.state.history(caller)
	if err := h.check(s); err != nil {
		return err
	}
	h.Seen = append(h.Seen, s)
	slices.SortFunc(h.Seen, func(a, b sighting) int { return cmp.Compare(a.Sent, b.Sent) })
	if len(h.Seen) > maxSightings {
		h.Floor = h.Seen[0].Sent
		h.Seen = slices.Delete(h.Seen, 0, 1)
	}
	if c.state.Callers == nil {
		c.state.Callers = map[UserID]history{}
	}
	c.state.Callers[caller] = h
	if len(c.state.Callers) > maxCallers {
		c.state.forgetQuietest(caller)
	}
	return nil
}

func (s *replayState) forgetQuietest(quietest UserID) {
	last := s.Callers[quietest].newest()
	for caller, h := range s.Callers {
		if h.newest() < last {
			quietest, last = caller, h.newest()
		}
	}
	s.Floor = max(s.Floor, last)
	delete(s.Callers, quietest)
}

func (c *replayCache) snapshot() replayState {
	c.mu.Lock()
	defer c.mu.Unlock()
	state := replayState{c.state.Floor, make(map[UserID]history, len(c.state.Callers))}
	for caller, h := range c.state.Callers {
		state.Callers[caller] = history{h.Floor, slices.Clone(h.Seen)}
	}
	return state
}
