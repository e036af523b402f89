package mcptt

import (
	"slices"
	"sync"
	"time"
)

// subscriptionDepth is how many events wait for a reader before it loses some.
const subscriptionDepth = 256

var everydayEvents = []EventType{
	EventStatus, EventSession, EventCall, EventFloor, EventMove,
	EventAlert, EventNotice, EventTiming, EventSettings,
}

// Subscription is one reader's view of the event stream.
type Subscription struct {
	events chan Event
	stop   func()
}

// Subscribe follows the events of the given types from now on. With none given
// it follows all but EventTransition, EventMessage and EventDrop.
//
// A reader that falls 256 events behind loses those, and finds an EventGap in
// their place. It never delays a call.
func (c *Client) Subscribe(types ...EventType) *Subscription {
	if len(types) == 0 {
		types = everydayEvents
	}
	s := &Subscription{events: make(chan Event, subscriptionDepth)}
	s.stop = c.events.add(&reader{types: types, take: s.offer, done: func() { close(s.events) }})
	return s
}

// Events returns the stream. It is closed with the subscription or the client.
func (s *Subscription) Events() <-chan Event { return s.events }

// Close ends the subscription.
func (s *Subscription) Close() { s.stop() }

// offer gives up the whole backlog when it is full. The gap then stands exactly
// where the events went missing, and the reader is current again at once.
func (s *Subscription) offer(e Event) {
	if len(s.events) == cap(s.events) {
		s.events <- Event{Time: e.Time, Type: EventGap, Gap: &Gap{Lost: s.drain()}}
	}
	s.events <- e
}

func (s *Subscription) drain() (lost uint64) {
	for {
		select {
		case e := <-s.events:
			if e.Type == EventGap {
				lost += e.Gap.Lost
			} else {
				lost++
			}
		default:
			return lost
		}
	}
}

// Observe calls f with every event of the given types, or of all types, in order
// and without loss, until stop is called. It is meant for counters: f runs while
// the client waits, so it must return at once and must not call the Client.
func (c *Client) Observe(f func(Event), types ...EventType) (stop func()) {
	return c.events.add(&reader{types: types, take: f})
}

// eventBus numbers events and hands them to their readers.
type eventBus struct {
	mu      sync.Mutex
	last    EventID
	readers []*reader
	closed  bool
}

type reader struct {
	types []EventType
	take  func(Event)
	done  func()
}

func (r *reader) wants(t EventType) bool { return len(r.types) == 0 || slices.Contains(r.types, t) }

func (r *reader) finish() {
	if r.done != nil {
		r.done()
	}
}

func (b *eventBus) add(r *reader) (remove func()) {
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

// wanted lets a caller skip building an event that nobody reads.
func (b *eventBus) wanted(t EventType) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	return slices.ContainsFunc(b.readers, func(r *reader) bool { return r.wants(t) })
}

func (b *eventBus) publish(e Event) {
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

func (b *eventBus) close() {
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, r := range b.readers {
		r.finish()
	}
	b.readers, b.closed = nil, true
}
