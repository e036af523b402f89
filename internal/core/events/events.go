// Package events numbers a client's events and hands them to their readers.
package events

import (
	"slices"
	"sync"
	"time"

	"github.com/mcptt-go/mcptt/ptt"
)

// Depth is how many events wait for a reader before it loses some.
const Depth = 256

var everydayEvents = []ptt.EventType{
	ptt.EventStatus, ptt.EventSession, ptt.EventCall, ptt.EventFloor, ptt.EventMove,
	ptt.EventAlert, ptt.EventAlias, ptt.EventParticipants, ptt.EventNotice, ptt.EventTiming, ptt.EventSettings, ptt.EventGroupEmergency,
}

// Subscription is one reader's view of the event stream.
type Subscription struct {
	events chan ptt.Event
	stop   func()
}

// Subscribe follows the given types, or with none the everyday ones.
func (b *Bus) Subscribe(types ...ptt.EventType) *Subscription {
	if len(types) == 0 {
		types = everydayEvents
	}
	s := &Subscription{events: make(chan ptt.Event, Depth)}
	s.stop = b.add(&reader{types: types, take: s.offer, done: func() { close(s.events) }})
	return s
}

// Events returns the stream. It is closed with the subscription or the client.
func (s *Subscription) Events() <-chan ptt.Event { return s.events }

// Close ends the subscription.
func (s *Subscription) Close() { s.stop() }

// offer gives up the whole backlog when it is full. The gap then stands exactly
// where the events went missing, and the reader is current again at once.
func (s *Subscription) offer(e ptt.Event) {
	if len(s.events) == cap(s.events) {
		s.events <- ptt.Event{Time: e.Time, Type: ptt.EventGap, Gap: &ptt.Gap{Lost: s.drain()}}
	}
	s.events <- e
}

func (s *Subscription) drain() (lost uint64) {
	for {
		select {
		case e := <-s.events:
			if e.Type == ptt.EventGap {
				lost += e.Gap.Lost
			} else {
				lost++
			}
		default:
			return lost
		}
	}
}

// Observe calls f with each event of the given types, or of all, under the bus's lock.
func (b *Bus) Observe(f func(ptt.Event), types ...ptt.EventType) (stop func()) {
	return b.add(&reader{types: types, take: f})
}

// Bus is safe for concurrent use, and its zero value is ready.
type Bus struct {
	mu      sync.Mutex
	last    ptt.EventID
	readers []*reader
	closed  bool
}

type reader struct {
	types []ptt.EventType
	take  func(ptt.Event)
	done  func()
}

func (r *reader) wants(t ptt.EventType) bool { return len(r.types) == 0 || slices.Contains(r.types, t) }

func (r *reader) finish() {
	if r.done != nil {
		r.done()
	}
}

func (b *Bus) add(r *reader) (remove func()) {
	r.types = slices.Clone(r.types)
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.closed {
		r.finish()
		return func() {}
	}
	b.readers = append(b.readers, r)
	return func() {
		b.mu.Lock()
		defer b.mu.Unlock()
		if i := slices.Index(b.readers, r); i >= 0 {
			b.readers = slices.Delete(b.readers, i, i+1)
			r.finish()
		}
	}
}

// Wanted lets a caller skip building an event that nobody reads.
func (b *Bus) Wanted(t ptt.EventType) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	return slices.ContainsFunc(b.readers, func(r *reader) bool { return r.wants(t) })
}

// Publish never blocks.
func (b *Bus) Publish(e ptt.Event) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.last++
	e.ID = b.last
	for _, r := range b.readers {
		if r.wants(e.Type) {
			if e.Time.IsZero() {
				e.Time = time.Now()
			}
			r.take(e)
		}
	}
}

// Close ends every subscription, present and future.
func (b *Bus) Close() {
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, r := range b.readers {
		r.finish()
	}
	b.readers, b.closed = nil, true
}
