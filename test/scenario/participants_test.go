package scenario

import (
	"bytes"
	"fmt"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/mcptt-go/mcptt"
	"github.com/mcptt-go/mcptt/internal/testenv"
	"github.com/mcptt-go/mcptt/internal/testenv/bubble"
	"github.com/mcptt-go/mcptt/mcptttest"
)

// describeCompany marks those whom the server lists with L, and those heard through it or
// on the sidelink with N or S.
func describeCompany(list mcptt.Participants) string {
	mark := func(set bool, text string) string { return map[bool]string{true: text}[set] }
	var names []string
	for _, p := range list.Users {
		name, _, _ := strings.Cut(strings.TrimPrefix(string(p.User), "sip:"), "@")
		names = append(names, name+":"+mark(p.Listed, "L")+mark(p.HeardOn.On, "N")+mark(p.HeardOn.Off, "S"))
	}
	return strings.Join(names, " ") + mark(list.FromServer, ", current") + mark(list.Complete, ", complete") + mark(list.Truncated, ", truncated")
}

func (m *member) company() mcptt.Participants {
	m.t.Helper()
	list, err := m.Participants(m.current().ID)
	must(m.t, err)
	return list
}

func (m *member) isWith(want string) {
	m.t.Helper()
	if list := m.company(); describeCompany(list) != want || list.Complete != (list.Detail == "") {
		m.t.Errorf("%s knows of %s (%s), want %s", m.Host.User, describeCompany(list), list.Detail, want)
	}
}

// countSubscribes counts those for the conference event.
func (m *member) countSubscribes() *atomic.Int32 {
	count := new(atomic.Int32)
	m.Observe(func(e mcptt.Event) {
		if e.Message.Name == "SUBSCRIBE" && bytes.Contains(e.Message.Wire, []byte("Event: conference")) {
			count.Add(1)
		}
	}, mcptt.EventMessage)
	return count
}

func TestParticipantsOfBothNetworksAreMerged(t *testing.T) {
	withCrew(t, 1, nil, func(c *crew) {
		var latest atomic.Pointer[mcptt.Participants]
		c.ann.Observe(func(e mcptt.Event) { latest.Store(e.Participants) }, mcptt.EventParticipants)
		c.ann.call()
		c.ann.isWith("ann:L bob:L dispatcher:L, current")
		c.dispatcher.isWith("dispatcher:L ann:LN bob:L, current, complete")
		c.cat.isWith("cat: ann:S")

		c.cat.talk(1, 3)
		c.bob.talk(1, 3)
		c.ann.isWith("ann:L bob:LNS cat:S dispatcher:L, current")
		must(t, c.bob.Hangup(c.bob.current().ID))
		time.Sleep(time.Second)
		c.ann.isWith("ann:L cat:S dispatcher:L, current")
		c.dispatcher.isWith("dispatcher:L ann:LN, current, complete")
		if got := describeCompany(*latest.Load()); got != describeCompany(c.ann.company()) {
			t.Errorf("the last event said %s", got)
		}

		c.site.Server.Kill()
		time.Sleep(10 * time.Second)
		c.ann.isWith("ann: cat:S")
		c.site.Server.Restart()
		time.Sleep(time.Minute)
		c.ann.talk(1, 3)
		if list := c.ann.company(); !list.FromServer || !strings.Contains(describeCompany(list), "dispatcher:L") {
			t.Errorf("after the server's restart Ann knows of %s", describeCompany(list))
		}
	})
}

func TestParticipantsOfOtherCalls(t *testing.T) {
	withCrew(t, 1, settings{"bob": func(config *mcptt.Config) { config.Groups[0].Participants = new(false) }}, func(c *crew) {
		byDispatcher, byBob := c.dispatcher.countSubscribes(), c.bob.countSubscribes()
		for _, step := range []struct {
			request mcptt.CallRequest
			want    string
		}{
			{mcptt.CallRequest{Kind: mcptt.KindPrivate, Target: mcptt.Target(c.bob.Host.User)}, "dispatcher: bob:N, complete"},
			{mcptt.CallRequest{Kind: mcptt.KindBroadcast, Target: group}, "dispatcher:"},
			{mcptt.CallRequest{Kind: mcptt.KindChat, Target: group}, "dispatcher:L, current, complete"},
		} {
			call := c.dispatcher.dialAndWait(step.request)
			time.Sleep(2 * time.Second)
			c.dispatcher.isWith(step.want)
			must(t, c.dispatcher.Hangup(call.ID))
			failsWith[mcptt.Participants](t, mcptt.ErrNotFound, "ended")(c.dispatcher.Participants(call.ID))
			time.Sleep(time.Second)
		}
		if n := byDispatcher.Load(); n != 2 {
			t.Errorf("%d SUBSCRIBEs, want one to start the chat's subscription and one to end it", n)
		}

		c.dispatcher.call()
		if list := c.bob.company(); byBob.Load() != 0 || !strings.Contains(list.Detail, "participants is false") {
			t.Errorf("Bob sent %d SUBSCRIBEs, and has %+v", byBob.Load(), list)
		}
		for _, on := range []bool{false, true} {
			_, err := c.dispatcher.Settings().Patch(fmt.Appendf(nil, `{"participants": %v}`, on), mcptt.ChangeOptions{})
			must(t, err)
			if time.Sleep(3 * time.Second); c.dispatcher.company().Complete != on {
				t.Errorf("with participants %v: %+v", on, c.dispatcher.company())
			}
		}
	})
}

func TestParticipantsAreRightAfterLossAndANewAddress(t *testing.T) {
	for seed := range uint64(3) {
		bubble.Test(t, func(t *testing.T) {
			site := mcptttest.NewSite(t, mcptttest.Options{Seed: seed})
			behindNAT := serverOnly
			behindNAT.NAT = mcptttest.NAT{Timeout: time.Minute}
			ann, bob, cat := newMember(t, site, "ann", behindNAT), newMember(t, site, "bob", serverOnly), newMember(t, site, "cat", serverOnly)
			ann.call()
			// Two of every three NOTIFYs, and of their answers, are lost.
			var seen atomic.Uint64
			ann.Host.SetLink(mcptttest.Link{Delay: 20 * time.Millisecond, Reorder: 0.3, Drop: func(p mcptttest.Packet) bool {
				return bytes.Contains(p.Payload, []byte(" NOTIFY\r\n")) && (seen.Add(1)+seed)%3 != 0
			}})
			for range 5 {
				must(t, cat.Hangup(cat.current().ID))
				time.Sleep(700 * time.Millisecond)
				cat.dialAndWait(mcptt.CallRequest{Kind: mcptt.KindGroup, Target: group})
			}
			ann.Host.SetLink(radioLink)
			time.Sleep(10 * time.Second)
			ann.isWith("ann:L bob:L cat:L, current, complete")

			ann.Host.Rebind(mcptttest.Rebinding{NewAddress: true})
			must(t, bob.Hangup(bob.current().ID))
			time.Sleep(15 * time.Second)
			ann.isWith("ann:L cat:L, current, complete")
		})
	}
}

func TestParticipantsAreNotCurrentWhileSIPGoesUnanswered(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		site := mcptttest.NewSite(t, mcptttest.Options{Seed: 1})
		ann, bob := newMember(t, site, "ann", serverOnly), newMember(t, site, "bob", serverOnly)
		ann.call()
		ann.isWith("ann:L bob:L, current, complete")
		ann.Host.SetLink(mcptttest.Link{Drop: func(p mcptttest.Packet) bool { return bytes.Contains(p.Payload, []byte("SIP/2.0")) }})
		for i := 0; i < 100 && ann.Status().Ready; i++ {
			_, err := bob.Say(t.Context(), bob.current().ID, 3)
			must(t, err)
		}
		ann.isWith("ann:L bob:LN")
	})
}

func TestLongListOfParticipantsIsCutShort(t *testing.T) {
	testenv.OnlyLong(t)
	bubble.Test(t, func(t *testing.T) {
		site, quiet, behindNAT := mcptttest.NewSite(t, mcptttest.Options{}), serverOnly, serverOnly
		quiet.Configure, behindNAT.NAT = func(config *mcptt.Config) { config.Participants = new(false) }, mcptttest.NAT{Timeout: time.Minute}
		ann := newMember(t, site, "ann", behindNAT)
		var last *member
		for i := range 100 {
			last = newMember(t, site, fmt.Sprint("crew", i), quiet)
		}
		ann.call()
		time.Sleep(5 * time.Second)
		if list := ann.company(); len(list.Users) != 100 || !list.Truncated || list.Complete {
			t.Errorf("of 101 users Ann knows of %s (%s)", describeCompany(list), list.Detail)
		}
		must(t, last.Hangup(last.current().ID))
		time.Sleep(5 * time.Second)
		if list := ann.company(); len(list.Users) != 100 || !list.Complete {
			t.Errorf("of 100 users Ann knows of %s (%s)", describeCompany(list), list.Detail)
		}
	})
}
