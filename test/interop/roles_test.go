//go:build linux

package interop

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/mcptt-go/mcptt"
	"github.com/mcptt-go/mcptt/internal/lab/crew"
	"github.com/mcptt-go/mcptt/internal/testenv"
	"github.com/mcptt-go/mcptt/onnet"
)

const chief, pump = "sip:chief@example.org", "sip:pump1@example.org"

// aliasStory is the client's side of testdata/aliases.xml.
func aliasStory(s *stage) {
	s.ready()
	s.hear("story: notified")
	s.changeAlias(s.TakeOverAlias, mcptt.AliasActive)
	s.dial(mcptt.CallRequest{Kind: mcptt.KindPrivate, Target: pump, ToAlias: true})
	s.see("got 200 REFER")
	s.connect(1)
	call := s.await("connected", activeAt(mcptt.PriorityNormal))
	s.want(call.Target == "sip:bob@example.org" && call.CalledAlias == pump && call.CallerAlias == chief, "call from the chief to Bob at the pump")
	s.changeAlias(s.DeactivateAlias, mcptt.AliasInactive)
	s.hear("story: unsubscribed")
}

func (s *stage) changeAlias(change func(mcptt.AliasID) (mcptt.Alias, error), want mcptt.AliasState) {
	events := s.Subscribe(mcptt.EventAlias)
	defer events.Close()
	_, err := change(chief)
	for s.check(err); s.ctx.Err() == nil; {
		select {
		case e := <-events.Events():
			if e.Alias.State == want {
				return
			}
		case <-s.ctx.Done():
		}
	}
}

// conferenceStory is that of testdata/conference.xml. It is long, as the client waits
// before it asks.
func conferenceStory(s *stage) {
	s.ready()
	events := s.Subscribe(mcptt.EventParticipants)
	call := s.dial(mcptt.CallRequest{Kind: mcptt.KindGroup, Target: mcptt.Target(crew.Group)})
	s.see("got 200 REFER")
	s.connect(3)
	s.hear("story: listed")
	s.check(s.Hangup(call.ID))
	s.hear("story: unsubscribed")

	events.Close()
	var lists []string
	for e := range events.Events() {
		var names []string
		for _, p := range e.Participants.Users {
			names = append(names, string(p.User)[len("sip:"):][:len("ann")])
		}
		lists = append(lists, fmt.Sprint(names, e.Participants.Complete))
	}
	got := strings.Join(lists, "; ")
	s.want(got == "[ann] false; [ann bob] true; [ann cat] true; [ann cat eve] false; [ann dan eve] true", "such lists, but "+got)
}

func TestTsharkReadsAliasesInFloorMessages(t *testing.T) {
	testenv.OnlyLong(t)
	t.Parallel()
	testenv.Tool(t, "tshark", "tshark")
	if !testenv.InNamespace(t) {
		return
	}
	const field = "rtcp.mcptt.func_alias"
	ctx := limited(t)
	wire := captureLab(ctx, t, field)
	network := onnet.Config{Proxy: "sip:" + labAddr}
	ann := newClient(t, "ann", crew.Group, netip.MustParseAddr("127.0.0.2"), network)
	bob := newClient(t, "bob", crew.Group, netip.MustParseAddr("127.0.0.3"), network)
	for _, c := range []client{ann, bob} {
		c.Start()
		check(t, c.WaitReady(ctx))
	}
	must(ann.ActivateAlias(chief))
	until(ctx, t, "the alias is not active", func() bool { return ann.Aliases()[0].Presented })
	call := must(ann.Dial(mcptt.CallRequest{Kind: mcptt.KindGroup, Target: mcptt.Target(crew.Group)}))
	until(ctx, t, "the server gives no list", func() bool { return must(ann.Participants(call.ID)).FromServer })
	check(t, ann.Press(call.ID, mcptt.PressOptions{}))
	must(bob.Await(ctx, "hearing the chief", func(c mcptt.Call) bool { return c.Floor.TalkerAlias == chief }))

	packets := wire.finish(ctx, t)
	for _, name := range []string{"Floor Request", "Floor Taken"} {
		if !slices.ContainsFunc(packets, func(p packet) bool { return strings.Contains(p["_ws.col.Info"], name) && p[field] == chief }) {
			t.Errorf("tshark read no alias in a %s", name)
		}
	}
}
