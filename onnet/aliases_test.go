package onnet_test

import (
	"errors"
	"fmt"
	"net/url"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/mcptt-go/mcptt/floor/mbcp"
	"github.com/mcptt-go/mcptt/internal/calls/alias"
	"github.com/mcptt-go/mcptt/internal/core"
	"github.com/mcptt-go/mcptt/internal/fsm"
	"github.com/mcptt-go/mcptt/ptt"
)

const pump, chief = "sip:pump1@example.org", "sip:chief@example.org"

// roleScene is Ann with her aliases, and a scripted server.
type roleScene struct {
	*script
	d       *device
	set     *alias.Set
	dialog  *peer
	notices []ptt.NoticeKind
}

func (*roleScene) Changed()                              {}
func (*roleScene) Trace(*fsm.Transition)                 {}
func (s *roleScene) Notice(kind ptt.NoticeKind, _ error) { s.notices = append(s.notices, kind) }

func newRoleScene(t *testing.T) *roleScene {
	s := &roleScene{}
	s.set = alias.New(s)
	s.script, _, s.d = scripted(t, func(d *device) { d.aliases, d.config.IdleHeartbeat = s.set, 24*time.Hour })
	s.intercept("PUBLISH")
	return s
}

func (s *roleScene) activate(ids ...ptt.AliasID) {
	for _, id := range ids {
		s.d.do(func(now time.Time) error { return s.set.Activate(now, id, false) })
	}
}

func (s *roleScene) subscribed() {
	subscribe := s.expect("SUBSCRIBE")
	s.reply(subscribe, 200, "", "Contact: <"+psi+">")
	s.dialog = s.peerOf(subscribe)
}

func (s *roleScene) notify(echo string, statuses ...string) {
	s.t.Helper()
	body := `<presence xmlns:x="urn:3gpp:ns:mcpttPresInfoFA:1.0"><tuple id="urn:uuid:ann"><status>`
	for i := 0; i < len(statuses); i += 2 {
		body += fmt.Sprintf(`<x:functionalAlias functionalAliasID=%q status=%q/>`, statuses[i], statuses[i+1])
	}
	s.dialog.ask("NOTIFY", 200, body+"</status></tuple><x:p-id-fa>"+echo+"</x:p-id-fa></presence>", "Event: presence", "Subscription-State: active")
}

// published answers the next PUBLISH, and returns its p-id-fa.
func (s *roleScene) published(status int, ids ...string) string {
	s.t.Helper()
	publish := s.expect("PUBLISH")
	if contains(s.t, publish.body, ids...); strings.Count(publish.body, "functionalAliasID") != len(ids) {
		s.t.Fatalf("want only %q in %s", ids, publish.body)
	}
	s.reply(publish, status, "", "SIP-ETag: fa1")
	return find(`p-id-fa>([^<]+)<`, publish.body)
}

func (s *roleScene) shows(want string) {
	s.t.Helper()
	synctest.Wait()
	var states []ptt.AliasState
	s.d.loop.Do(func(time.Time) {
		for _, a := range s.set.List() {
			states = append(states, a.State)
		}
		equal(s.t, "the states and notices", fmt.Sprint(states, s.notices), want)
	})
}

func (s *script) staysSilent(d time.Duration) {
	s.t.Helper()
	time.Sleep(d)
	for len(s.inbox) > 0 {
		s.held = append(s.held, <-s.inbox)
	}
	for _, m := range s.held {
		s.t.Errorf("the client sent %s %s", m.start, m.get("Event"))
	}
}

func TestAliasAwaitsTheNotifyThatAnswersIt(t *testing.T) {
	simulate(t, func(t *testing.T) {
		s := newRoleScene(t)
		s.staysSilent(time.Minute)
		s.activate(pump)
		s.subscribed()
		s.notify("")
		id := s.published(200, pump)
		s.notify("an-earlier-one")
		s.shows("[activating] []")
		s.notify(id, pump, "activating")
		s.shows("[activating] []")
		s.notify("", pump, "activated")
		s.shows("[active] []")
		s.dialog.ask("NOTIFY", 200, "", "Event: presence", "Subscription-State: active")
		s.shows("[active] []")

		s.notify("")
		s.shows("[lost] [alias-lost]")
		for _, method := range []string{"PUBLISH", "SUBSCRIBE"} {
			farewell := s.expect(method)
			equal(t, "Expires", farewell.get("Expires"), "0")
			s.reply(farewell, 200, "")
		}
		s.staysSilent(10 * time.Minute)
	})
}

func TestAliasOnAServerThatEchoesNothing(t *testing.T) {
	simulate(t, func(t *testing.T) {
		s := newRoleScene(t)
		s.activate(pump, chief)
		s.subscribed()
		s.notify("")
		s.published(200, pump, chief)
		s.notify("", pump, "activated")
		s.shows("[active activating] []")
		s.reply(s.expect("SUBSCRIBE"), 200, "")
		s.notify("", pump, "activated")
		s.shows("[active refused] [alias-refused]")
	})
}

func TestAnAliasTooLongForAFloorRequestIsNotAdopted(t *testing.T) {
	simulate(t, func(t *testing.T) {
		s := newRoleScene(t)
		s.activate(pump)
		s.subscribed()
		s.notify("")
		s.notify(s.published(200, pump), "sip:"+strings.Repeat("a", 250)+"@x", "activated", pump, "activating")
		s.shows("[activating] []")
	})
}

func TestOneBadAliasDoesNotCostTheOthers(t *testing.T) {
	simulate(t, func(t *testing.T) {
		s := newRoleScene(t)
		s.activate(pump, chief)
		s.subscribed()
		s.notify("")
		s.published(403, pump, chief)
		s.published(403, pump)
		s.notify(s.published(200, chief), chief, "activated")
		s.shows("[refused active] [alias-refused]")
	})
}

func TestAliasReturnsWithANewSubscription(t *testing.T) {
	simulate(t, func(t *testing.T) {
		s := newRoleScene(t)
		s.activate(pump)
		s.subscribed()
		s.notify("")
		s.notify(s.published(200, pump), pump, "activated")
		s.dialog.ask("NOTIFY", 200, "<presence/>", "Event: presence", "Subscription-State: terminated;reason=deactivated")
		s.shows("[activating] []")
		s.subscribed()
		s.notify("")
		s.published(503, pump)
		s.notify(s.published(200, pump), pump, "activated")
		s.shows("[active] []")
	})
}

// Such a server would take the PUBLISH for leaving every group.
func TestNothingIsPublishedToAServerWithoutAliases(t *testing.T) {
	simulate(t, func(t *testing.T) {
		s := newRoleScene(t)
		s.activate(pump)
		s.reply(s.expect("SUBSCRIBE"), 403, "")
		s.shows("[refused] [alias-refused]")
		s.staysSilent(time.Minute)

		s.activate(pump)
		s.subscribed()
		s.dialog.ask("NOTIFY", 200, `<presence><tuple><status><affiliation group="`+fire+`"/></status></tuple></presence>`, "Subscription-State: active")
		s.shows("[refused] [alias-refused alias-refused]")
		s.reply(s.expect("SUBSCRIBE"), 200, "")
		s.staysSilent(time.Minute)
	})
}

func TestUnansweredAliasIsToldOnce(t *testing.T) {
	simulate(t, func(t *testing.T) {
		s := newRoleScene(t)
		s.activate(pump)
		time.Sleep(2 * time.Minute)
		s.shows("[activating] [warning]")
	})
}

var errNoKeys = fmt.Errorf("%w: no keys", ptt.ErrWrongState)

// callAlias places a protected call to the pump. The key for its holder is made by finish.
func callAlias(d *device) (c call, finish func(error)) {
	var done func(time.Time, *core.CallKey, error)
	c = d.place(core.CallRequest{
		Kind: ptt.KindPrivate, Target: pump, Key: callerKey("for the alias"),
		HolderKey: func(holder ptt.UserID, then func(time.Time, *core.CallKey, error)) {
			equal(d.t, "the holder", holder, bob)
			done = then
		},
	})
	return c, func(err error) {
		synctest.Wait()
		d.loop.Do(func(now time.Time) { done(now, callerKey("for Bob"), err) })
	}
}

func TestCallToAnAliasFollowsOneRedirection(t *testing.T) {
	toBob := info("mcptt-request-uri", bob)
	for _, way := range []string{"REFER", "INVITE", "INVITE after 183"} {
		simulateAs(t, way, func(t *testing.T) {
			var s *script
			var d *device
			if way == "REFER" {
				s, _, d = scripted(t)
			} else {
				s = newScript(t)
				d = newDevice(t, ann, s.addr(), noGroups, noSessions).ready()
			}
			answer := func(status int, body string, headers ...string) string {
				method, progress, _ := strings.Cut(way, " ")
				request := s.expect(method)
				if progress != "" {
					s.reply(request, 183, "")
					synctest.Wait()
				}
				s.reply(request, status, body, headers...)
				text, _ := url.PathUnescape(request.body)
				return text
			}

			c, finish := callAlias(d)
			contains(t, answer(300, toBob), pump, "<call-to-functional-alias-ind>true<", "Zm9yIHRoZSBhbGlhcw==")
			finish(nil)
			second := answer(300, toBob)
			contains(t, second, `uri="`+bob, `<called-functional-alias-URI type="Normal"><mcpttURI>`+pump, "Zm9yIEJvYg==")
			if status := c.endsWith(ptt.CauseRejected); strings.Contains(second, "call-to-") || status.Target != bob || status.CalledAlias != pump {
				t.Errorf("the call is %+v after %s", status, second)
			}

			c, finish = callAlias(d)
			answer(300, toBob)
			finish(errNoKeys)
			c.endsWith(ptt.CauseSecurityFailure)

			c, finish = callAlias(d)
			answer(300, toBob)
			synctest.Wait()
			c.hangup()
			finish(errors.New("too late"))
			c.endsWith(ptt.CauseHangup)

			c, _ = callAlias(d)
			answer(300, "")
			c.endsWith(ptt.CauseFailed)

			c, _ = callAlias(d)
			answer(403, "", `Warning: 399 pf "145 unable to determine called party"`)
			contains(t, c.endsWith(ptt.CauseRejected).Err.Error(), "no other user holds "+pump)
		})
	}
}

// A server that knows no aliases calls the target as a user.
func TestCallingAUserAsAnAliasIsNoWayRoundTheList(t *testing.T) {
	for name, only := range map[string]core.CallList{"listed": {bob}, "unlisted": {"sip:other@x"}} {
		simulateAs(t, name, func(t *testing.T) {
			s, pes, d := scripted(t, func(d *device) { d.profile.Callees = only })
			c := d.place(core.CallRequest{Kind: ptt.KindPrivate, Target: ptt.Target(bob), HolderKey: func(ptt.UserID, func(time.Time, *core.CallKey, error)) {
				t.Error("nothing named a holder")
			}})
			s.reply(s.expect("REFER"), 200, "")
			pes.acknowledged(connect(call1, "", ""), mbcp.Accepted)
			if name == "listed" {
				c.reaches(ptt.Active)
				return
			}
			contains(t, c.endsWith(ptt.CauseRejected).Err.Error(), "only_to")
			s.reply(s.expect("REFER"), 200, "")
		})
	}
}
