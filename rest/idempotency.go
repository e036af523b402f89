package rest

import (
	"crypto/sha256"
	"fmt"
	"net/http"
	"slices"
	"sync"
	"time"
)

const (
	maxKeyLength = 255
	keysKept     = 1024
	keyLifetime  = 24 * time.Hour
)

// replayCache remembers the replies to POSTs that carried an Idempotency-Key.
type replayCache struct {
	mu sync.Mutex
	// attempts is oldest first.
	attempts []*attempt
}

// attempt is the first request with a key. Its reply may be read once done is closed.
type attempt struct {
	token   digest
	key     string
	request digest
	at      time.Time
	done    chan struct{}
	reply   reply
	failed  bool
}

// once runs handle unless a request with the same key has succeeded, and then
// repeats that one's reply. A failure is forgotten, so that a retry can succeed.
func (c *replayCache) once(r *request, key string, handle func() (reply, error)) (reply, error) {
	if len(key) > maxKeyLength {
		return reply{}, invalid("the Idempotency-Key is longer than %d bytes", maxKeyLength)
	}
	mine := &attempt{
		token: r.holder.digest, key: key, request: fingerprint(r),
		at: time.Now(), done: make(chan struct{}), failed: true,
	}
	for first := c.claim(mine); first != mine; first = c.claim(mine) {
		if first.request != mine.request {
			return reply{}, problemf(http.StatusUnprocessableEntity, codeKeyReused,
				"this Idempotency-Key came with a different request before; use a new key for each action")
		}
		r.spareFromTimeouts()
		select {
		case <-first.done:
		case <-r.ctx.Done():
			return reply{}, r.ctx.Err()
		}
		if !first.failed {
			r.replayed = true
			r.Response().Header().Set("Idempotent-Replayed", "true")
			return first.reply, nil
		}
	}
	defer c.settle(mine)
	rep, err := handle()
	mine.reply, mine.failed = rep, err != nil
	return rep, err
}

// claim returns the attempt that owns a's key, which is a itself if none did.
func (c *replayCache) claim(a *attempt) *attempt {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.attempts = slices.DeleteFunc(c.attempts, func(old *attempt) bool { return a.at.Sub(old.at) > keyLifetime })
	for _, first := range c.attempts {
		if first.key == a.key && first.token == a.token {
			return first
		}
	}
	if len(c.attempts) == keysKept {
		c.attempts = slices.Delete(c.attempts, 0, 1)
	}
	c.attempts = append(c.attempts, a)
	return a
}

func (c *replayCache) settle(a *attempt) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if a.failed {
		c.attempts = slices.DeleteFunc(c.attempts, func(other *attempt) bool { return other == a })
	}
	close(a.done)
}

func fingerprint(r *request) digest {
	hash := sha256.New()
	fmt.Fprintln(hash, r.Request().URL.RequestURI())
	hash.Write(r.body)
	return digest(hash.Sum(nil))
}
