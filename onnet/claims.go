package onnet

import (
	"sync"
)

// claims holds the Call-IDs that are ours, where Wrap can read them off the loop.
type claims struct {
	mu       sync.Mutex
	callIDs  map[string]int
	handlers int
	// While closing, requests are answered but no longer waited for.
	closing, released bool
}

func (c *claims) add(callID string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.count(callID, 1)
}

func (c *claims) remove(callID string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.count(callID, -1)
}

func (c *claims) count(callID string, change int) {
	if c.callIDs == nil {
		c.callIDs = map[string]int{}
	}
	if c.callIDs[callID] += change; c.callIDs[callID] <= 0 {
		delete(c.callIDs, callID)
	}
}

func (c *claims) has(callID string) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.callIDs[callID] > 0
}

// enter starts a handler, if the Call-ID is ours or the request is new for us.
// The handler claims the Call-ID while it runs, so that its ACK finds it. load
// is how many are running, or 0 for one that Close will not wait for.
func (c *claims) enter(callID string, isNew bool, tasks *sync.WaitGroup) (load int, entered bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.released || (!isNew && c.callIDs[callID] == 0) {
		return 0, false
	}
	if c.closing {
		return 0, true
	}
	c.count(callID, 1)
	c.handlers++
	tasks.Add(1)
	return c.handlers, true
}

func (c *claims) leave(callID string, load int, tasks *sync.WaitGroup) {
	if load == 0 {
		return
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.count(callID, -1)
	c.handlers--
	tasks.Done()
}

func (c *claims) close() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.closing = true
}

func (c *claims) release() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.released = true
}
