package rest

import (
	"cmp"
	"crypto/rand"
	"slices"
	"sort"
	"strings"
	"sync"

	"github.com/mcptt-go/mcptt"
)

// The event types, apart from gaps. Those that follow the wire come packet by
// packet, so a stream gets them only by asking.
var (
	usualTypes = []mcptt.EventType{
		mcptt.EventStatus, mcptt.EventSession, mcptt.EventCall, mcptt.EventFloor, mcptt.EventMove,
		mcptt.EventAlert, mcptt.EventAlias, mcptt.EventParticipants, mcptt.EventNotice, mcptt.EventTiming, mcptt.EventSettings, mcptt.EventGroupEmergency,
	}
	wireTypes  = []mcptt.EventType{mcptt.EventTransition, mcptt.EventMessage, mcptt.EventDrop, mcptt.EventLapse}
	eventTypes = slices.Concat(usualTypes, wireTypes)
)

// eventsKept holds for the usual types and for the wire types apart, so that a
// flood of packets cannot push out an emergency.
const eventsKept = 1024

// journal keeps the latest events. Every stream reads it at its own pace, so
// following and resuming are one mechanism, and no reader can delay the client.
type journal struct {
	// run tells this process's event IDs from those of an earlier one.
	run string

	mu          sync.Mutex
	usual, wire []mcptt.Event
	latest      mcptt.EventID
	// evicted is the newest event of each type that is no longer kept.
	evicted map[mcptt.EventType]mcptt.EventID
	// grown is closed by the next event; nil while nobody waits.
	grown chan struct{}
}

func newJournal() *journal {
	return &journal{run: strings.ToLower(rand.Text()[:8]), evicted: map[mcptt.EventType]mcptt.EventID{}}
}

func (j *journal) add(e mcptt.Event) {
	j.mu.Lock()
	defer j.mu.Unlock()
	kept := &j.usual
	if slices.Contains(wireTypes, e.Type) {
		kept = &j.wire
	}
	if len(*kept) == eventsKept {
		oldest := (*kept)[0]
		j.evicted[oldest.Type] = oldest.ID
		*kept = (*kept)[1:]
	}
	*kept = append(*kept, e)
	j.latest = e.ID
	if j.grown != nil {
		close(j.grown)
		j.grown = nil
	}
}

func (j *journal) latestID() mcptt.EventID {
	j.mu.Lock()
	defer j.mu.Unlock()
	return j.latest
}

// batch is what a reader has not seen yet.
type batch struct {
	events []mcptt.Event
	// lost is 0 if the reader missed nothing that it wants, and otherwise at
	// least the number missed: an evicted event's type is not remembered.
	lost uint64
	// through is the reader's next cursor, and grown tells when to use it.
	through mcptt.EventID
	grown   <-chan struct{}
}

// since returns the events of the given types that follow the cursor.
func (j *journal) since(cursor mcptt.EventID, types []mcptt.EventType) batch {
	j.mu.Lock()
	defer j.mu.Unlock()
	if j.grown == nil {
		j.grown = make(chan struct{})
	}
	b := batch{through: j.latest, grown: j.grown}
	lastLost := cursor
	for _, t := range types {
		lastLost = max(lastLost, j.evicted[t])
	}
	b.lost = uint64(lastLost - cursor)
	for _, kept := range [][]mcptt.Event{j.usual, j.wire} {
		for _, e := range kept[sort.Search(len(kept), func(i int) bool { return kept[i].ID > cursor }):] {
			if e.ID < lastLost {
				b.lost--
			}
			if slices.Contains(types, e.Type) {
				b.events = append(b.events, e)
			}
		}
	}
	slices.SortFunc(b.events, func(x, y mcptt.Event) int { return cmp.Compare(x.ID, y.ID) })
	return b
}
