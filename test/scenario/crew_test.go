package scenario

import (
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/mcptt-go/mcptt"
	"github.com/mcptt-go/mcptt/internal/testenv/bubble"
	"github.com/mcptt-go/mcptt/mcptttest"
)

// crew is Ann, who talks, and her listeners. Ann and Bob have both networks, the
// dispatcher only the server, and Cat only the sidelink.
type crew struct {
	t                         *testing.T
	site                      *mcptttest.Site
	ann, bob, cat, dispatcher *member
	protect                   bool
}

// member is a client with a record of what it told its user.
type member struct {
	*mcptttest.Client
	t      *testing.T
	mu     sync.Mutex
	events []mcptt.Event
}

func newMember(t *testing.T, site *mcptttest.Site, name string, options mcptttest.ClientOptions) *member {
	m := &member{Client: site.NewClient(name, options), t: t}
	types := []mcptt.EventType{mcptt.EventCall, mcptt.EventFloor, mcptt.EventMove, mcptt.EventNotice, mcptt.EventTiming}
	if *wire {
		types = append(types, mcptt.EventMessage, mcptt.EventTransition)
	}
	m.Observe(func(e mcptt.Event) {
		m.mu.Lock()
		defer m.mu.Unlock()
		if m.events = append(m.events, e); *wire {
			t.Logf("%s %s %s-network %s %s", e.Time.Format("04:05.000"), name, e.Network, e.CallID, describe(e))
		}
	}, types...)
	return m
}

// since returns the events from a time on for which keep is true.
func (m *member) since(at time.Time, keep func(mcptt.Event) bool) []mcptt.Event {
	m.mu.Lock()
	defer m.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(m.events), func(e mcptt.Event) bool { return e.Time.Before(at) || !keep(e) })
}

func isNotice(kinds ...mcptt.NoticeKind) func(mcptt.Event) bool {
	return func(e mcptt.Event) bool { return e.Notice != nil && slices.Contains(kinds, e.Notice.Kind) }
}

// dial starts the group's call, or returns the one that runs.
func (m *member) dial(priority mcptt.Priority) mcptt.CallID {
	m.t.Helper()
	call, err := m.Dial(mcptt.CallRequest{Kind: mcptt.KindGroup, Target: group, Priority: priority})
	must(m.t, err)
	return call.ID
}

// call dials, and waits until all are in.
func (m *member) call() {
	m.t.Helper()
	m.dial(mcptt.PriorityNormal)
	time.Sleep(3 * time.Second)
}

func (m *member) current() mcptt.Call {
	m.t.Helper()
	calls := m.Calls()
	if len(calls) != 1 {
		m.t.Fatalf("%s has the calls %+v, after %+v", m.Host.User, calls, m.History())
	}
	return calls[0]
}

// talk says some bursts into the microphone, with a pause after each. Words that are cut
// off by an error count as said, and so as lost.
func (m *member) talk(bursts, words int) (said []mcptttest.Word) {
	m.t.Helper()
	for range bursts {
		burst, err := m.SayLive(m.t.Context(), m.dial(mcptt.PriorityNormal), words)
		if said = append(said, burst...); err != nil {
			said = append(said, slices.Repeat([]mcptttest.Word{-1}, words-len(burst))...)
		}
		time.Sleep(3 * time.Second)
	}
	return said
}

// hearsOnce fails unless the listeners played each word exactly once.
func hearsOnce(said []mcptttest.Word, listeners ...*member) {
	for _, m := range listeners {
		m.t.Helper()
		if missed, repeated := m.Ear.Missed(said), m.Ear.Repeated(said); len(missed)+len(repeated) > 0 {
			m.t.Errorf("of %d words %s missed %v, and heard %v twice", len(said), m.Host.User, missed, repeated)
		}
	}
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// settings changes the settings of the members that it names.
type settings map[string]func(*mcptt.Config)

func asRelay(config *mcptt.Config) { config.Continuity.Relay = true }
func onNeed(config *mcptt.Config)  { config.Continuity.Sidelink = mcptt.SidelinkOnNeed }

func withCrew(t *testing.T, seed uint64, adjust settings, test func(*crew)) {
	t.Helper()
	withCrewUnder(t, false, seed, adjust, test)
}

// withCrewUnder can make the group a protected one.
func withCrewUnder(t *testing.T, protect bool, seed uint64, adjust settings, test func(*crew)) {
	t.Helper()
	bubble.Test(t, func(t *testing.T) {
		site := mcptttest.NewSite(t, mcptttest.Options{Seed: seed})
		site.SetSidelink(mcptttest.Link{Delay: 2 * time.Millisecond})
		add := func(name string, only mcptt.Network) *member {
			link := mcptttest.Link{Delay: 5 * time.Millisecond}
			return newMember(t, site, name, mcptttest.ClientOptions{Only: only, Link: link, Protect: protect, Configure: adjust[name]})
		}
		c := &crew{t, site, add("ann", ""), add("bob", ""), add("cat", mcptt.OffNetwork), add("dispatcher", mcptt.OnNetwork), protect}
		time.Sleep(time.Second)
		test(c)
	})
}

// outage takes a member's link down, after a delay and for a time.
func (m *member) outage(after, length time.Duration) {
	time.AfterFunc(after, func() { m.Host.SetLink(mcptttest.Link{Down: true}) })
	time.AfterFunc(after+length, func() { m.Host.SetLink(mcptttest.Link{Delay: 5 * time.Millisecond}) })
}
