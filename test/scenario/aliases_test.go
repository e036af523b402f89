package scenario

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/mcptt-go/mcptt"
	"github.com/mcptt-go/mcptt/internal/testenv"
	"github.com/mcptt-go/mcptt/internal/testenv/bubble"
	"github.com/mcptt-go/mcptt/mcptttest"
)

const pump, chief mcptt.AliasID = "sip:pump1@example.org", "sip:chief@example.org"

var (
	serverOnly = mcptttest.ClientOptions{Only: mcptt.OnNetwork, Link: radioLink}
	callPump   = mcptt.CallRequest{Kind: mcptt.KindPrivate, Target: mcptt.Target(pump), ToAlias: true}
)

func (m *member) aliasState(id mcptt.AliasID) mcptt.AliasState {
	for _, a := range m.Aliases() {
		if a.ID == id {
			return a.State
		}
	}
	return mcptt.AliasInactive
}

// hasAlias gives the server a second.
func (m *member) hasAlias(id mcptt.AliasID, want mcptt.AliasState) {
	m.t.Helper()
	if time.Sleep(time.Second); m.aliasState(id) != want {
		m.t.Fatalf("%s has %+v, want %s %s", m.Status().User, m.Aliases(), id, want)
	}
}

func (m *member) changeAlias(change func(mcptt.AliasID) (mcptt.Alias, error), id mcptt.AliasID, want mcptt.AliasState) {
	m.t.Helper()
	_, err := change(id)
	must(m.t, err)
	m.hasAlias(id, want)
}

func (m *member) activate(id mcptt.AliasID) {
	m.t.Helper()
	m.changeAlias(m.ActivateAlias, id, mcptt.AliasActive)
}

func (m *member) wasTold(kind mcptt.NoticeKind, times int) {
	m.t.Helper()
	if told := m.since(time.Time{}, isNotice(kind)); len(told) != times {
		m.t.Errorf("%s had %d notices %s, want %d", m.Status().User, len(told), kind, times)
	}
}

// dialAndWait returns the call as it is a second later.
func (m *member) dialAndWait(request mcptt.CallRequest) mcptt.Call {
	m.t.Helper()
	call, err := m.Dial(request)
	must(m.t, err)
	time.Sleep(time.Second)
	call, err = m.Call(call.ID)
	must(m.t, err)
	return call
}

func failsWith[T any](t *testing.T, class error, words string) func(T, error) {
	return func(_ T, err error) {
		t.Helper()
		if !errors.Is(err, class) || !strings.Contains(err.Error(), words) {
			t.Errorf("got %v, want %v with %q", err, class, words)
		}
	}
}

func holdersOf(site *mcptttest.Site, id mcptt.AliasID) (holders []mcptt.UserID) {
	for _, user := range []mcptt.UserID{"sip:ann@example.org", "sip:bob@example.org", "sip:cat@example.org"} {
		if slices.Contains(site.Server.View(user).Aliases, id) {
			holders = append(holders, user)
		}
	}
	return holders
}

func TestAliasIsActivatedTakenOverAndGivenUp(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		site := mcptttest.NewSite(t, mcptttest.Options{})
		ann, bob := newMember(t, site, "ann", serverOnly), newMember(t, site, "bob", serverOnly)
		events := ann.Subscribe(mcptt.EventAlias)
		ann.activate(chief)
		ann.activate(pump)
		bob.changeAlias(bob.ActivateAlias, pump, mcptt.AliasTakeOverPossible)
		bob.wasTold(mcptt.NoticeAliasRefused, 1)
		bob.changeAlias(bob.TakeOverAlias, pump, mcptt.AliasActive)
		ann.hasAlias(pump, mcptt.AliasLost)
		ann.wasTold(mcptt.NoticeAliasLost, 1)

		site.Server.Restart()
		time.Sleep(time.Minute)
		if ann.hasAlias(chief, mcptt.AliasActive); !slices.Equal(holdersOf(site, pump), []mcptt.UserID{bob.Host.User}) {
			t.Errorf("after a restart the pump is held by %v", holdersOf(site, pump))
		}
		bob.changeAlias(bob.DeactivateAlias, pump, mcptt.AliasInactive)
		if ann.hasAlias(pump, mcptt.AliasLost); holdersOf(site, pump) != nil || ann.Status().OnNet.Affiliations[0].State != mcptt.Affiliated {
			t.Errorf("the pump is held by %v, and Ann has %+v", holdersOf(site, pump), ann.Status().OnNet)
		}

		events.Close()
		var states []mcptt.AliasState
		for e := range events.Events() {
			if e.Alias.ID == pump {
				states = append(states, e.Alias.State)
			}
		}
		if got := fmt.Sprint(states); got != "[activating active lost]" {
			t.Errorf("Ann's events said %s", got)
		}
	})
}

func TestAliasIsShownInCallsAlertsAndTalk(t *testing.T) {
	for _, sessions := range []int{0, 1} {
		bubble.Test(t, func(t *testing.T) {
			site, options := mcptttest.NewSite(t, mcptttest.Options{}), mcptttest.ClientOptions{Link: radioLink}
			options.Configure = func(config *mcptt.Config) { config.OnNet.Sessions = &sessions }
			ann, bob := newMember(t, site, "ann", options), newMember(t, site, "bob", options)
			ann.activate(pump)
			ann.activate(chief)
			ann.activate(pump) // which makes it the presented one again
			bob.changeAlias(bob.ActivateAlias, chief, mcptt.AliasTakeOverPossible)

			own := ann.dialAndWait(mcptt.CallRequest{Kind: mcptt.KindGroup, Target: group, Talk: true})
			if call := bob.current(); call.CallerAlias != pump || call.Floor.TalkerAlias != pump || own.CallerAlias != pump {
				t.Errorf("with %d sessions Bob sees %+v, and Ann %+v", sessions, call, own)
			}
			must(t, ann.Release(own.ID))
			ann.changeAlias(ann.DeactivateAlias, pump, mcptt.AliasInactive)
			must(t, ann.Press(own.ID, mcptt.PressOptions{}))
			_, err := ann.RaiseAlert("")
			must(t, err)
			time.Sleep(time.Second)
			if call := bob.current(); call.CallerAlias != pump || call.Floor.TalkerAlias != chief || bob.Alerts()[0].Alias != chief {
				t.Errorf("Bob sees %+v and %+v", call, bob.Alerts())
			}
			must(t, ann.Release(own.ID))
			time.Sleep(time.Second)
			must(t, bob.Press(bob.current().ID, mcptt.PressOptions{}))
			if time.Sleep(time.Second); ann.current().Floor != (mcptt.Floor{State: mcptt.FloorTaken, Talker: bob.Host.User}) {
				t.Errorf("Bob holds no alias, and Ann sees %+v", ann.current().Floor)
			}
		})
	}
}

func TestCallToAnAliasReachesItsHolderProtected(t *testing.T) {
	for _, sessions := range []int{0, 1} {
		bubble.Test(t, func(t *testing.T) {
			site, options := mcptttest.NewSite(t, mcptttest.Options{}), mcptttest.ClientOptions{Link: radioLink, Keys: true}
			options.Configure = func(config *mcptt.Config) { config.OnNet.Sessions = &sessions }
			ann, bob := newMember(t, site, "ann", options), newMember(t, site, "bob", options)
			if call := ann.dialAndWait(callPump); call.Cause != mcptt.CauseRejected || !strings.Contains(call.Detail, "no other user holds") {
				t.Errorf("with no holder: %+v", call)
			}

			bob.activate(pump)
			call, err := ann.Dial(callPump)
			must(t, err)
			said, err := ann.SayLive(t.Context(), call.ID, 5)
			must(t, err)
			time.Sleep(2 * time.Second)
			hearsOnce(said, bob)
			out, in := ann.current(), bob.current()
			if out.Target != mcptt.Target(bob.Host.User) || out.CalledAlias != pump || !out.Protected || !in.Protected || sessions == 0 && in.CalledAlias != pump {
				t.Errorf("with %d sessions Ann has %+v, and Bob %+v", sessions, out, in)
			}
			must(t, ann.Hangup(call.ID))

			// A holder who cannot open the key gets no call, and none in clear.
			cat := newMember(t, site, "cat", serverOnly)
			cat.changeAlias(cat.TakeOverAlias, pump, mcptt.AliasActive)
			if call := ann.dialAndWait(callPump); call.State != mcptt.Ended || len(cat.Calls())+len(cat.History()) > 0 {
				t.Errorf("to a holder without keys: %+v", call)
			}
		})
	}
}

func TestAliasesNeedTheServer(t *testing.T) {
	withCrew(t, 1, nil, func(c *crew) {
		failsWith[mcptt.Alias](t, mcptt.ErrWrongState, "only on the server")(c.cat.ActivateAlias(pump))
		failsWith[mcptt.Call](t, mcptt.ErrWrongState, "only on the server")(c.cat.Dial(callPump))
		failsWith[mcptt.Alias](t, mcptt.ErrInvalid, "not a SIP URI")(c.ann.ActivateAlias("sip:<pump>"))
		failsWith[mcptt.Alias](t, mcptt.ErrNotFound, "does not have")(c.ann.DeactivateAlias(pump))
		failsWith[mcptt.Call](t, mcptt.ErrInvalid, "private call")(c.ann.Dial(mcptt.CallRequest{Kind: mcptt.KindGroup, Target: group, ToAlias: true}))

		c.ann.activate(chief)
		c.ann.outage(0, 2*time.Minute)
		time.Sleep(time.Minute)
		failsWith[mcptt.Call](t, mcptt.ErrUnavailable, "call the user instead")(c.ann.Dial(callPump))
		failsWith[mcptt.Alias](t, mcptt.ErrUnavailable, "needs the server now")(c.ann.TakeOverAlias(pump))
		c.ann.hasAlias(chief, mcptt.AliasActivating)
		c.ann.changeAlias(c.ann.ActivateAlias, pump, mcptt.AliasActivating)
		c.bob.changeAlias(c.bob.TakeOverAlias, chief, mcptt.AliasActive)

		time.Sleep(2 * time.Minute)
		c.ann.hasAlias(pump, mcptt.AliasActive)
		c.ann.hasAlias(chief, mcptt.AliasLost)
		c.ann.wasTold(mcptt.NoticeAliasLost, 1)
		c.bob.hasAlias(chief, mcptt.AliasActive)
	})
}

func TestAliasesOutlastTheClient(t *testing.T) {
	withRadio(t, serverOnly, 1, func(r *radio) {
		bob := r.others[0]
		r.activate(pump)
		r.activate(chief)
		r.stop()
		if holders := holdersOf(r.site, pump); holders != nil {
			t.Errorf("a closed client leaves %v holding the pump", holders)
		}
		r.start()
		r.hasAlias(pump, mcptt.AliasActive)
		if first := r.Aliases()[0]; first.ID != chief || !first.Presented {
			t.Errorf("after a restart: %+v", r.Aliases())
		}

		r.kill()
		bob.changeAlias(bob.TakeOverAlias, pump, mcptt.AliasActive)
		r.start()
		r.hasAlias(pump, mcptt.AliasLost)
		r.wasTold(mcptt.NoticeAliasLost, 1)

		// The server hears of a deactivation that was made out of coverage.
		r.host.SetLink(mcptttest.Link{Down: true})
		r.changeAlias(r.DeactivateAlias, chief, mcptt.AliasDeactivating)
		r.kill()
		bob.changeAlias(bob.DeactivateAlias, pump, mcptt.AliasInactive)
		r.start()
		if r.hasAlias(chief, mcptt.AliasInactive); len(r.Aliases())+len(holdersOf(r.site, chief))+len(holdersOf(r.site, pump)) > 0 {
			t.Errorf("Ann has %+v, and the server %+v", r.Aliases(), r.site.Server.View(r.host.User))
		}

		r.stop()
		must(t, os.WriteFile(filepath.Join(r.dir, "aliases.json"), []byte("{"), 0o600))
		r.start()
		r.activate(pump)
		r.stop()
		r.start()
		r.hasAlias(pump, mcptt.AliasActive)
	})
}

func TestAliasesFollowTheProfile(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		site := mcptttest.NewSite(t, mcptttest.Options{})
		users := []mcptttest.SystemUser{
			{Name: "ann", Password: "a", Aliases: []mcptt.AliasID{pump}},
			{Name: "bob", Password: "b", Aliases: []mcptt.AliasID{pump}, Withdrawn: []mcptt.Permission{mcptt.AllowTakeOverAlias}},
			{Name: "cat", Password: "c"},
		}
		system := site.NewSystem(mcptttest.SystemOptions{Users: users})
		logOn := func(u mcptttest.SystemUser) *member {
			return newMember(t, site, u.Name, mcptttest.ClientOptions{Only: mcptt.OnNetwork, Password: u.Password})
		}
		ann, bob, cat := logOn(users[0]), logOn(users[1]), logOn(users[2])
		if got := ann.Aliases(); len(got) != 1 || got[0] != (mcptt.Alias{ID: pump, State: mcptt.AliasInactive}) {
			t.Errorf("Ann may activate %+v", got)
		}
		failsWith[mcptt.Alias](t, mcptt.ErrNotPermitted, "functional_aliases")(ann.ActivateAlias(chief))
		failsWith[mcptt.Alias](t, mcptt.ErrNotPermitted, "activate_alias")(cat.ActivateAlias(pump))
		failsWith[mcptt.Alias](t, mcptt.ErrNotPermitted, "take_over_alias")(bob.TakeOverAlias(pump))
		ann.activate(pump)
		bob.changeAlias(bob.ActivateAlias, pump, mcptt.AliasRefused)

		users[0].Aliases = []mcptt.AliasID{chief}
		system.SetUser(users[0])
		time.Sleep(5 * time.Second)
		ann.wasTold(mcptt.NoticeAliasLost, 1)
		bob.activate(pump)

		// The device's next user inherits no role.
		must(t, cat.Close())
		must(t, bob.LogOn(t.Context(), mcptt.Login{Username: "cat", Password: "c"}))
		if time.Sleep(5 * time.Second); len(bob.Aliases()) > 0 || holdersOf(site, pump) != nil {
			t.Errorf("Cat has %+v, and %v holds the pump", bob.Aliases(), holdersOf(site, pump))
		}
	})
}

// Whatever is lost on the way, the users end up believing what the server does.
func TestAliasesAgreeAfterLossAndRestarts(t *testing.T) {
	seeds := 4
	if testenv.Long() {
		seeds = 40
	}
	for seed := range uint64(seeds) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			bubble.Test(t, func(t *testing.T) { quarrelOverAliases(t, seed) })
		})
	}
}

func quarrelOverAliases(t *testing.T, seed uint64) {
	site, random := mcptttest.NewSite(t, mcptttest.Options{Seed: seed}), rand.New(rand.NewPCG(seed, 17))
	users := []*member{newMember(t, site, "ann", serverOnly), newMember(t, site, "bob", serverOnly)}
	ids := []mcptt.AliasID{pump, chief}
	for range 40 {
		m, id := users[random.IntN(2)], ids[random.IntN(2)]
		// A refusal is as good as a success here.
		switch what := random.IntN(12); {
		case what < 3:
			_, _ = m.ActivateAlias(id)
		case what < 6:
			_, _ = m.TakeOverAlias(id)
		case what < 8:
			_, _ = m.DeactivateAlias(id)
		case what < 11:
			m.Host.SetLink(mcptttest.Link{Delay: 40 * time.Millisecond, Loss: 0.1 * float64(random.IntN(4)), Reorder: 0.2, Down: random.IntN(5) == 0})
		default:
			site.Server.Restart()
		}
		time.Sleep(time.Duration(random.IntN(1<<random.IntN(15))) * time.Millisecond)
	}
	for _, m := range users {
		m.Host.SetLink(radioLink)
	}
	time.Sleep(3 * time.Minute)
	for _, m := range users {
		for _, id := range ids {
			state := m.aliasState(id)
			if state == mcptt.AliasActivating || state == mcptt.AliasDeactivating || (state == mcptt.AliasActive) != slices.Contains(holdersOf(site, id), m.Host.User) {
				t.Errorf("%s has %+v, and the server gives %s to %v", m.Host.User, m.Aliases(), id, holdersOf(site, id))
			}
		}
	}
}

// The server here refuses all that is in clear.
func TestAliasesAndParticipantsUnderProtection(t *testing.T) {
	testenv.OnlyLong(t)
	bubble.Test(t, func(t *testing.T) {
		site := mcptttest.NewSite(t, mcptttest.Options{Protect: true})
		ann, bob := newMember(t, site, "ann", serverOnly), newMember(t, site, "bob", serverOnly)
		var exposed atomic.Bool
		bob.Host.Watch(func(p mcptttest.Packet) {
			if bytes.Contains(p.Payload, []byte("pump1")) {
				exposed.Store(true)
			}
		})
		ann.activate(pump)
		call := bob.dialAndWait(callPump)
		if call.State != mcptt.Active || call.Target != mcptt.Target(ann.Host.User) || !call.Protected {
			t.Errorf("Bob's call is %+v", call)
		}
		must(t, bob.Hangup(call.ID))
		bob.changeAlias(bob.TakeOverAlias, pump, mcptt.AliasActive)
		bob.dialAndWait(mcptt.CallRequest{Kind: mcptt.KindGroup, Target: group, Talk: true})
		time.Sleep(2 * time.Second)
		ann.isWith("ann:L bob:LN, current, complete")
		if ann.current().Floor.TalkerAlias != pump || exposed.Load() {
			t.Errorf("Ann has %+v; the alias was in clear: %v", ann.current(), exposed.Load())
		}

		site.Server.Restart()
		time.Sleep(time.Minute)
		bob.hasAlias(pump, mcptt.AliasActive)
	})
}

func TestAliasesFireLocationTriggers(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		site := mcptttest.NewSite(t, mcptttest.Options{LocationConfig: `<location-info><Configuration><TriggeringCriteria><McpttSignallingEvent><anyExt>
			<FunctionalAliasActivation TriggerId="on"/><FunctionalAliasDeactivation TriggerId="off"/></anyExt></McpttSignallingEvent></TriggeringCriteria></Configuration></location-info>`})
		ann, bob := newMember(t, site, "ann", serverOnly), newMember(t, site, "bob", serverOnly)
		for _, step := range []func(){
			func() { ann.activate(pump) },
			func() { ann.changeAlias(ann.DeactivateAlias, pump, mcptt.AliasInactive) },
			func() { ann.activate(pump) },
			func() { bob.changeAlias(bob.TakeOverAlias, pump, mcptt.AliasActive) },
			func() { ann.changeAlias(ann.ActivateAlias, pump, mcptt.AliasTakeOverPossible) },
		} {
			step()
			time.Sleep(5 * time.Second)
		}
		var fired []string
		for _, report := range site.Server.View(ann.Host.User).Reports {
			fired = append(fired, report.Triggers...)
		}
		if got := fmt.Sprint(fired); got != "[on off on off]" {
			t.Errorf("the triggers were %s", got)
		}
	})
}
