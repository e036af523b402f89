package scenario

import (
	"bytes"
	"errors"
	"fmt"
	"net/netip"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/mcptt-go/mcptt"
	"github.com/mcptt-go/mcptt/internal/testenv"
	"github.com/mcptt-go/mcptt/internal/testenv/bubble"
	"github.com/mcptt-go/mcptt/mcptttest"
	"github.com/mcptt-go/mcptt/onnet"
)

const (
	fireGroup                 = mcptttest.Group
	rescueGroup mcptt.GroupID = "sip:rescue@example.org"
)

func withRescue(affiliate bool) func(*mcptt.Config) {
	return func(config *mcptt.Config) {
		config.Groups = append(config.Groups, mcptt.GroupConfig{ID: rescueGroup, Affiliate: &affiliate, Multicast: netip.MustParseAddr("239.255.0.77")})
	}
}

func wantErr(t *testing.T, err, class error, text string) {
	t.Helper()
	if !errors.Is(err, class) || !strings.Contains(err.Error(), text) {
		t.Fatalf("got %v, want %v with %q", err, class, text)
	}
}

func (m *member) wantNotice(kind mcptt.NoticeKind, group mcptt.GroupID, user mcptt.UserID) {
	m.t.Helper()
	told := m.since(time.Time{}, isNotice(kind))
	if len(told) == 0 || told[len(told)-1].Notice.Group != group || told[len(told)-1].Notice.User != user {
		m.t.Errorf("%s has %d notices %s, want the last to name %q and %q", m.Host.User, len(told), kind, group, user)
	}
}

func (m *member) wantAlertIn(group mcptt.GroupID) {
	m.t.Helper()
	shown := m.Status().AlertGroup
	alert, err := m.RaiseAlert("")
	if must(m.t, err); alert.Group != group || shown != group {
		m.t.Errorf("the alert went to %s and the status named %s, want %s", alert.Group, shown, group)
	}
	must(m.t, m.CancelAlert(alert.ID))
}

func hangUpAll(members ...*member) {
	for _, m := range members {
		for _, call := range m.Calls() {
			_ = m.Hangup(call.ID) // another's hang-up may have ended it
		}
	}
	time.Sleep(2 * time.Second)
}

func TestOneButtonStartsTheSelectedGroupsCall(t *testing.T) {
	t.Parallel()
	for name, only := range map[string]mcptt.Network{"both": "", "server": mcptt.OnNetwork, "sidelink": mcptt.OffNetwork} {
		t.Run(name, func(t *testing.T) {
			onlyLongUnless(t, name, "both")
			bubble.Test(t, func(t *testing.T) {
				site := mcptttest.NewSite(t, mcptttest.Options{Seed: 1})
				options := mcptttest.ClientOptions{Only: only, Link: mcptttest.Link{Delay: 150 * time.Millisecond}, Configure: withRescue(false)}
				ann := newMember(t, site, "ann", options)
				options.Link, options.Configure = radioLink, withRescue(true)
				bob := newMember(t, site, "bob", options)
				wantErr(t, ann.Press("", mcptt.PressOptions{}), mcptt.ErrNotFound, "no group is selected")
				wantErr(t, ann.SelectGroup("sip:other@example.org", "test"), mcptt.ErrInvalid, "not among")
				ann.wantAlertIn(fireGroup)

				must(t, ann.SelectGroup(rescueGroup, "test"))
				ann.wantAlertIn(rescueGroup)
				time.Sleep(2 * time.Second)
				// The selection changes in mid-burst, and the release must still find the press.
				time.AfterFunc(500*time.Millisecond, func() { _ = ann.SelectGroup(fireGroup, "test") })
				said, err := ann.SayLive(t.Context(), "", 10)
				must(t, err)
				time.Sleep(3 * time.Second)
				hearsOnce(said, bob)
				if call := ann.current(); call.Target != mcptt.Target(rescueGroup) || call.Pressed || call.Floor.State != mcptt.FloorIdle {
					t.Errorf("Ann has %+v", call)
				}
				wantErr(t, ann.Renew("", 0), mcptt.ErrWrongState, "not held")

				said, err = ann.Say(t.Context(), "", 3)
				must(t, err)
				time.Sleep(2 * time.Second)
				hearsOnce(said, bob)
				if calls := ann.Calls(); len(calls) != 2 || calls[1].Target != mcptt.Target(fireGroup) || calls[1].Pressed {
					t.Errorf("Ann has %+v", calls)
				}
			})
		})
	}
}

func TestTheButtonAnswersAndKeepsPrivateWordsPrivate(t *testing.T) {
	t.Parallel()
	withServer(t, 1, func(t *testing.T, _ *mcptttest.Site, add addMember) {
		ann := add("ann", mcptttest.ClientOptions{Configure: func(c *mcptt.Config) { c.Answer, c.SelectedGroup = mcptt.Manual, fireGroup }})
		bob, cat := add("bob", mcptttest.ClientOptions{}), add("cat", mcptttest.ClientOptions{})
		bob.call()
		said, err := ann.SayLive(t.Context(), "", 3)
		must(t, err)
		time.Sleep(time.Second)
		hearsOnce(said, bob, cat)

		_, err = ann.Dial(mcptt.CallRequest{Kind: mcptt.KindPrivate, Target: mcptt.Target(bob.Host.User)})
		must(t, err)
		said, err = ann.SayLive(t.Context(), "", 3)
		must(t, err)
		time.Sleep(time.Second)
		if hearsOnce(said, bob); len(cat.Ear.Missed(said)) != len(said) {
			t.Error("the group heard a private call")
		}
	})
}

// A host renews by pressing again, and may not yet know that the call is over.
func TestARenewalTakesNoPrivateWordsToTheGroup(t *testing.T) {
	t.Parallel()
	withServer(t, 1, func(t *testing.T, _ *mcptttest.Site, add addMember) {
		ann := add("ann", mcptttest.ClientOptions{Configure: func(c *mcptt.Config) { c.SelectedGroup = fireGroup }})
		bob := add("bob", mcptttest.ClientOptions{})
		press := func() error { return ann.Press("", mcptt.PressOptions{Lease: 10 * time.Second}) }
		for _, letGo := range []func(mcptt.CallID){
			func(mcptt.CallID) { must(t, ann.Release("")) },
			func(id mcptt.CallID) { wantErr(t, ann.Release(id), mcptt.ErrNotFound, "has ended") },
			func(mcptt.CallID) { time.Sleep(10 * time.Second) },
		} {
			private := ann.dialAndWait(mcptt.CallRequest{Kind: mcptt.KindPrivate, Target: mcptt.Target(bob.Host.User), Commencement: mcptt.Automatic})
			must(t, press())
			hangUpAll(bob)
			if wantErr(t, press(), mcptt.ErrWrongState, "release PTT first"); len(ann.Calls()) != 0 {
				t.Fatalf("Ann has %+v", ann.Calls())
			}
			letGo(private.ID)
			must(t, press())
			time.Sleep(time.Second)
			hangUpAll(ann, bob)
			must(t, press()) // the same audience
			must(t, ann.Release(""))
			time.Sleep(time.Second)
			hangUpAll(ann, bob)
		}
	})
}

func TestTheButtonLeavesAnothersPressAlone(t *testing.T) {
	t.Parallel()
	withServer(t, 1, func(t *testing.T, _ *mcptttest.Site, add addMember) {
		ann := add("ann", mcptttest.ClientOptions{Configure: func(c *mcptt.Config) { c.SelectedGroup = fireGroup }})
		add("bob", mcptttest.ClientOptions{})
		_, err := ann.Say(t.Context(), "", 2)
		must(t, err)
		must(t, ann.Press(ann.current().ID, mcptt.PressOptions{}))
		must(t, ann.Release(""))
		_, err = ann.Say(t.Context(), "", 2)
		must(t, err)
		if time.Sleep(time.Second); !ann.current().Pressed {
			t.Errorf("Ann has %+v", ann.current())
		}
	})
}

func TestWithoutTheServerAnAlertFindsAGroupOnTheSidelink(t *testing.T) {
	t.Parallel()
	bubble.Test(t, func(t *testing.T) {
		ann := newMember(t, mcptttest.NewSite(t, mcptttest.Options{Seed: 1}), "ann", mcptttest.ClientOptions{Configure: func(c *mcptt.Config) {
			c.Groups, c.SelectedGroup = append([]mcptt.GroupConfig{{ID: rescueGroup}}, c.Groups...), rescueGroup
		}})
		ann.wantAlertIn(rescueGroup)
		_, err := ann.Settings().Patch([]byte(`{"mode": "off-network"}`), mcptt.ChangeOptions{})
		must(t, err)
		ann.wantAlertIn(fireGroup)
	})
}

func TestASelectionOutlastsARestartAndItsGroup(t *testing.T) {
	t.Parallel()
	withRadio(t, networkOnly, 0, func(r *radio) {
		patch := func(text string) {
			_, err := r.Settings().Patch([]byte(text), mcptt.ChangeOptions{})
			must(r.t, err)
		}
		patch(`{"groups": {"sip:rescue@example.org": {"chat": true}}}`)
		must(r.t, r.SelectGroup(rescueGroup, "test"))
		r.kill()
		r.start()
		if call, err := r.PressButton(mcptt.PressOptions{}); err != nil || call.Target != mcptt.Target(rescueGroup) || call.Kind != mcptt.KindChat {
			r.t.Fatalf("the press gave %+v, %v", call, err)
		}
		hangUpAll(r.member)

		patch(`{"groups": {"sip:rescue@example.org": null}}`)
		r.wantNotice(mcptt.NoticeSelectionLost, rescueGroup, "")
		wantErr(r.t, r.Press("", mcptt.PressOptions{}), mcptt.ErrNotFound, "select another")
		r.wantAlertIn(fireGroup)
		if patch(`{"groups": {"sip:rescue@example.org": {}}}`); r.Status().SelectedGroup != rescueGroup {
			r.t.Error("the group is back, and not selected")
		}
	})
}

func TestAProfileRulesSelectionAndEmergencies(t *testing.T) {
	t.Parallel()
	withServer(t, 1, func(t *testing.T, site *mcptttest.Site, add addMember) {
		system := site.NewSystem(mcptttest.SystemOptions{
			Users: []mcptttest.SystemUser{
				{Name: "ann", Password: "a", SelectsFor: []string{"bob"}},
				{Name: "bob", Password: "b", EmergencyGroup: rescueGroup, Withdrawn: []mcptt.Permission{mcptt.AllowCancelGroupEmergency}},
			},
			Groups: []mcptttest.SystemGroup{{ID: fireGroup, Members: []string{"ann", "bob"}}, {ID: rescueGroup, Members: []string{"ann", "bob"}}},
		})
		ann, bob := add("ann", mcptttest.ClientOptions{Password: "a"}), add("bob", mcptttest.ClientOptions{Password: "b"})
		time.Sleep(2 * time.Second)
		patch := func(m *member, text string) {
			_, err := m.Settings().Patch([]byte(text), mcptt.ChangeOptions{})
			must(t, err)
		}
		patch(ann, `{"groups": {"sip:added@example.org": {"affiliate": false}}}`)
		ann.wantAlertIn(fireGroup)

		must(t, ann.SelectGroupFor(t.Context(), bob.Host.User, fireGroup))
		bob.wantAlertIn(rescueGroup)
		wantErr(t, bob.SelectGroupFor(t.Context(), ann.Host.User, fireGroup), mcptt.ErrNotPermitted, "may_select_for")

		time.Sleep(time.Second)
		if call, err := bob.Dial(mcptt.CallRequest{Kind: mcptt.KindGroup, Priority: mcptt.PriorityEmergency}); err != nil || call.Target != mcptt.Target(rescueGroup) {
			t.Fatalf("Bob's emergency call is %+v, %v", call, err)
		}
		if call, err := bob.PressButton(mcptt.PressOptions{}); err != nil || call.Target != mcptt.Target(rescueGroup) {
			t.Errorf("Bob's button talks in %+v, %v", call, err)
		}
		time.Sleep(time.Second)
		hangUpAll(bob, ann)
		wantErr(t, bob.EndGroupEmergency(t.Context(), rescueGroup, ""), mcptt.ErrNotPermitted, "cancel_group_emergency")

		// A client that overrules its profile meets the server.
		patch(bob, `{"may_select_for": ["sip:ann@example.org"], "permissions": {"cancel_group_emergency": true}}`)
		wantErr(t, bob.SelectGroupFor(t.Context(), ann.Host.User, fireGroup), onnet.WarningCode(155), "403")
		wantErr(t, bob.EndGroupEmergency(t.Context(), rescueGroup, ""), mcptt.ErrNotPermitted, "403")
		bob.wantNotice(mcptt.NoticePriorityRefused, rescueGroup, "")
		wantEmergency("sip:rescue@example.org emergency current", ann, bob)

		system.SetGroup(mcptttest.SystemGroup{ID: fireGroup, Members: []string{"ann"}})
		time.Sleep(5 * time.Second)
		bob.wantNotice(mcptt.NoticeSelectionLost, fireGroup, "")
	})
}

// onLinks runs a test on a clean link and, in the long form, on lossy ones.
func onLinks(t *testing.T, test func(t *testing.T, site *mcptttest.Site, add addMember, link mcptttest.Link)) {
	for seed := range testenv.Rounds(1, 4) {
		link := radioLink
		if seed > 0 {
			link.Loss = 0.03
		}
		withServer(t, seed, func(t *testing.T, site *mcptttest.Site, add addMember) { test(t, site, add, link) })
	}
}

// losing makes a link lose the first packet each way that holds the text.
func losing(link mcptttest.Link, text string) mcptttest.Link {
	var in, out atomic.Bool
	link.Drop = func(p mcptttest.Packet) bool {
		return bytes.Contains(p.Payload, []byte(text)) && (p.Outbound && !out.Swap(true) || !p.Outbound && !in.Swap(true))
	}
	return link
}

func TestTheControlRoomChangesASelection(t *testing.T) {
	t.Parallel()
	onLinks(t, func(t *testing.T, site *mcptttest.Site, add addMember, link mcptttest.Link) {
		const annID, deskID = "sip:ann@example.org", "sip:desk@example.org"
		desk := add("desk", mcptttest.ClientOptions{Configure: func(c *mcptt.Config) { c.MaySelectFor = []mcptt.UserID{annID, "sip:away@example.org"} }})
		ann := add("ann", mcptttest.ClientOptions{Configure: withRescue(false)})
		ann.Host.SetLink(losing(link, "group-selection-change"))
		must(t, desk.SelectGroupFor(t.Context(), annID, rescueGroup))
		status := ann.Status()
		if status.SelectedGroup != rescueGroup || status.OnNet.Affiliations[1] != (mcptt.Affiliation{Group: rescueGroup, State: mcptt.Affiliated}) || len(ann.Calls()) > 0 {
			t.Errorf("Ann has %+v, %+v and %+v", status, status.OnNet, ann.Calls())
		}
		ann.wantNotice(mcptt.NoticeGroupSelected, rescueGroup, deskID)
		desk.wantNotice(mcptt.NoticeSelectedFor, rescueGroup, annID)

		wantErr(t, desk.SelectGroupFor(t.Context(), annID, "sip:other@example.org"), mcptt.ErrWrongState, "has not selected")
		ann.wantNotice(mcptt.NoticeWarning, "sip:other@example.org", deskID)
		wantErr(t, desk.SelectGroupFor(t.Context(), "sip:away@example.org", fireGroup), mcptt.ErrWrongState, "offline")

		ann.Host.SetLink(mcptttest.Link{Down: true})
		wantErr(t, desk.SelectGroupFor(t.Context(), annID, fireGroup), mcptt.ErrUnavailable, "not known")
		desk.wantNotice(mcptt.NoticeNotSelectedFor, fireGroup, annID)
		ann.Host.SetLink(radioLink)
		site.Server.Restart()
		time.Sleep(2 * time.Minute)
		if must(t, desk.SelectGroupFor(t.Context(), annID, fireGroup)); len(ann.Status().OnNet.Affiliations) != 1 {
			time.Sleep(time.Second)
			if all := ann.Status().OnNet.Affiliations; len(all) != 1 {
				t.Errorf("Ann is still affiliated to %+v", all)
			}
		}
	})
}

func wantEmergency(want string, members ...*member) {
	for _, m := range members {
		m.t.Helper()
		var got []string
		for _, e := range m.GroupEmergencies() {
			got = append(got, fmt.Sprint(e.Group, " ", e.Priority, map[bool]string{true: " current"}[e.Current]))
		}
		if strings.Join(got, ", ") != want {
			m.t.Fatalf("%s lists %q, want %q", m.Host.User, got, want)
		}
	}
}

func TestAGroupsEmergencyOutlivesItsCall(t *testing.T) {
	t.Parallel()
	onLinks(t, func(t *testing.T, _ *mcptttest.Site, add addMember, link mcptttest.Link) {
		ann, bob, cat := add("ann", mcptttest.ClientOptions{}), add("bob", mcptttest.ClientOptions{}), add("cat", mcptttest.ClientOptions{})
		for _, priority := range []mcptt.Priority{mcptt.PriorityEmergency, mcptt.PriorityImminentPeril} {
			stands := fmt.Sprint(fireGroup, " ", priority, " current")
			bob.Host.SetLink(radioLink)
			ann.dial(priority)
			time.Sleep(3 * time.Second)
			hangUpAll(ann, bob, cat)
			wantEmergency(stands, ann, bob, cat)
			if e := bob.GroupEmergencies()[0]; e.User != ann.Host.User {
				t.Errorf("Bob has %+v", e)
			}
			bob.Host.SetLink(losing(link, "MESSAGE sip:"))
			must(t, bob.EndGroupEmergency(t.Context(), fireGroup, ""))
			time.Sleep(5 * time.Second)
			wantEmergency("", ann, bob, cat)
		}

		// The next call inherits it, and ending it there reaches a member who has left.
		bob.Host.SetLink(radioLink)
		ann.dial(mcptt.PriorityEmergency)
		time.Sleep(3 * time.Second)
		hangUpAll(ann, bob, cat)
		bob.call()
		if hangUpAll(cat); bob.current().Priority != mcptt.PriorityEmergency {
			t.Errorf("Bob has %+v", bob.current())
		}
		must(t, bob.EndGroupEmergency(t.Context(), fireGroup, ""))
		time.Sleep(2 * time.Second)
		if wantEmergency("", ann, bob, cat); ann.current().Priority != mcptt.PriorityNormal {
			t.Errorf("Ann has %+v", ann.current())
		}
	})
}

func TestAGroupsEmergencyIsNotCurrentAfterAnOutage(t *testing.T) {
	t.Parallel()
	const doubtful = "sip:fire@example.org emergency"
	withRadio(t, networkOnly, 1, func(r *radio) {
		t, bob := r.t, r.others[0]
		r.begin(emergencyCall)
		hangUpAll(r.member, bob)
		r.kill()
		r.start()
		time.Sleep(3 * time.Second)
		wantEmergency(doubtful+" current", r.member)

		r.host.SetLink(mcptttest.Link{Down: true})
		wantErr(t, r.EndGroupEmergency(t.Context(), fireGroup, ""), mcptt.ErrUnavailable, "")
		wantEmergency(doubtful, r.member)
		time.Sleep(time.Minute)
		r.host.ResetConnections()
		r.host.SetLink(radioLink)
		time.Sleep(time.Minute)
		wantEmergency(doubtful+" current", r.member, bob)

		r.site.Server.Restart()
		time.Sleep(time.Minute)
		wantEmergency(doubtful, r.member, bob)
		bob.call()
		wantEmergency("", r.member, bob)
	})
}

func TestOnTheSidelinkAnEmergencyBelongsToItsCall(t *testing.T) {
	t.Parallel()
	testenv.OnlyLong(t)
	withRadio(t, mcptttest.ClientOptions{Only: mcptt.OffNetwork}, 1, func(r *radio) {
		r.begin(emergencyCall)
		wantEmergency("", r.member, r.others[0])
		wantErr(r.t, r.EndGroupEmergency(r.t.Context(), fireGroup, ""), mcptt.ErrWrongState, "belongs to its call")
	})
}

// watchRejoins returns the method of the latest request that named a call's session identity.
func (r *radio) watchRejoins() func() string {
	var method atomic.Value
	method.Store("")
	r.host.Watch(func(p mcptttest.Packet) {
		switch {
		case bytes.HasPrefix(p.Payload, []byte("INVITE sip:call-")):
			method.Store("INVITE")
		case bytes.Contains(p.Payload, []byte("Refer-To: <sip:call-")) && bytes.Contains(p.Payload, []byte("&body=")):
			method.Store("REFER")
		}
	})
	return func() string { return method.Swap("").(string) }
}

var rejoiners = map[string]struct {
	options mcptttest.ClientOptions
	method  string
}{
	"on a session":    {networkOnly, "REFER"},
	"on demand":       {networkOnlyWith(func(c *mcptt.Config) { c.OnNet.Sessions = new(0) }), "INVITE"},
	"mode on-network": {mcptttest.ClientOptions{Configure: func(c *mcptt.Config) { c.Mode = mcptt.ModeOnNetwork }}, "REFER"},
	"mode auto":       {mcptttest.ClientOptions{}, "REFER"},
	"on the sidelink": {mcptttest.ClientOptions{Only: mcptt.OffNetwork}, ""},
}

func (r *radio) wantHeard() {
	r.t.Helper()
	said, err := r.Say(r.t.Context(), r.current().ID, 3)
	must(r.t, err)
	time.Sleep(2 * time.Second)
	hearsOnce(said, r.others...)
}

func TestTheUserRejoinsACallAndNeverStartsOne(t *testing.T) {
	t.Parallel()
	for name, c := range rejoiners {
		t.Run(name, func(t *testing.T) {
			onlyLongUnless(t, name, "on a session")
			withRadio(t, c.options, 2, func(r *radio) {
				t, sent := r.t, r.watchRejoins()
				_, err := r.Rejoin(t.Context(), "")
				wantErr(t, err, mcptt.ErrNotFound, "no such call")
				r.begin(mcptt.CallRequest{Kind: mcptt.KindGroup})
				left, bobs := r.current().ID, r.others[0].current().ID
				hangUpAll(r.member)
				r.host.SetLink(losing(radioLink, "sip:call-"))
				call, err := r.Rejoin(t.Context(), left)
				must(t, err)
				time.Sleep(3 * time.Second)
				if method := sent(); call.State != mcptt.Active || call.Pressed || method != c.method || r.others[0].current().ID != bobs {
					t.Errorf("by %q Ann has %+v, and Bob %+v", method, call, r.others[0].current())
				}
				r.wantHeard()

				hangUpAll(r.member, r.others[0], r.others[1])
				_, err = r.Rejoin(t.Context(), "")
				wantErr(t, err, mcptt.ErrNotFound, "")
				time.Sleep(5 * time.Second)
				if n := len(r.Calls()) + len(r.others[0].Calls()) + r.site.Server.Status().Calls; n > 0 || len(r.History()) != 2 {
					t.Errorf("%d calls, after %+v", n, r.History())
				}
			})
		})
	}
}

// withoutLateEntry loses the lab's Connects until a rejoin has gone out, which they could forestall.
func withoutLateEntry(link mcptttest.Link) mcptttest.Link {
	var asked atomic.Bool
	link.Drop = func(p mcptttest.Packet) bool {
		if p.Outbound && bytes.Contains(p.Payload, []byte("Refer-To: <sip:call-")) {
			asked.Store(true)
		}
		return !asked.Load() && bytes.Contains(p.Payload, []byte("MCPC"))
	}
	return link
}

func TestALostCallIsRejoinedByItsIdentity(t *testing.T) {
	t.Parallel()
	for name, c := range rejoiners {
		if c.method == "" {
			continue
		}
		t.Run(name, func(t *testing.T) {
			onlyLongUnless(t, name, "mode on-network")
			withRadio(t, c.options, 2, func(r *radio) {
				t, sent := r.t, r.watchRejoins()
				r.begin(mcptt.CallRequest{Kind: mcptt.KindGroup})
				bobs := r.others[0].current().ID
				r.host.SetLink(mcptttest.Link{Down: true})
				time.Sleep(40 * time.Second)
				r.host.SetLink(withoutLateEntry(radioLink))
				time.Sleep(40 * time.Second)
				if method, call := sent(), r.current(); method == "" || call.State != mcptt.Active || call.Network != mcptt.OnNetwork || r.others[0].current().ID != bobs {
					t.Fatalf("by %q Ann has %+v, and Bob %+v", method, call, r.others[0].current())
				}
				r.wantHeard()
			})
		})
	}
}

func TestALostCallStaysLostIfItIsOverOrUnwanted(t *testing.T) {
	t.Parallel()
	withRadio(t, networkOnly, 1, func(r *radio) {
		t, sent := r.t, r.watchRejoins()
		for _, unwanted := range []bool{true, false} {
			r.begin(mcptt.CallRequest{Kind: mcptt.KindGroup})
			id := r.current().ID
			r.site.Server.Kill()
			time.Sleep(30 * time.Second)
			_, err := r.Rejoin(t.Context(), id)
			if wantErr(t, err, mcptt.ErrUnavailable, "once there is"); unwanted {
				must(t, r.Hangup(id))
			}
			r.site.Server.Restart()
			time.Sleep(time.Minute)
			if asked := sent() != ""; asked == unwanted || len(r.Calls())+r.site.Server.Status().Calls > 0 {
				t.Fatalf("unwanted: %v; asked for: %v; Ann has %+v", unwanted, asked, r.Calls())
			}
		}
		r.wantWarning("lost with the network is not rejoined")
	})
}
