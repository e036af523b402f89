package scenario

import (
	"bytes"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/mcptt-go/mcptt"
	"github.com/mcptt-go/mcptt/internal/testenv"
	"github.com/mcptt-go/mcptt/internal/testenv/bubble"
	"github.com/mcptt-go/mcptt/mcptttest"
)

// route is one way for a group's voice.
type route struct {
	name     string
	only     mcptt.Network
	sessions int
}

var routes = []route{{"on a session", mcptt.OnNetwork, 1}, {"on demand", mcptt.OnNetwork, 0}, {"on the sidelink", mcptt.OffNetwork, 0}}

// team adds members who have one route, and the group's key unless adjust says otherwise.
type team struct {
	t    *testing.T
	site *mcptttest.Site
	route
}

// onEveryRoute runs only with the long tests, since each member's keys cost arithmetic.
func onEveryRoute(t *testing.T, test func(team)) {
	testenv.OnlyLong(t)
	t.Parallel()
	for _, r := range routes {
		t.Run(r.name, func(t *testing.T) {
			bubble.Test(t, func(t *testing.T) { test(team{t, mcptttest.NewSite(t, mcptttest.Options{}), r}) })
		})
	}
}

func (m team) add(name string, adjust ...func(*mcptt.Config)) *member {
	return newMember(m.t, m.site, name, mcptttest.ClientOptions{Only: m.only, Protect: true, Link: radioLink, Configure: func(config *mcptt.Config) {
		if config.OnNet != nil {
			config.OnNet.Sessions = &m.sessions
		}
		for _, change := range adjust {
			change(config)
		}
	}})
}

func inClear(config *mcptt.Config) { config.Groups[0].Protect = false }

// voiceInClear leaves floor control protected, as a server that asks for that needs it.
func voiceInClear(config *mcptt.Config) {
	config.Groups[0].Protect, config.Groups[0].ProtectFloor = false, new(true)
}

// takeKeys gives members what the group server has for them, whether or not they follow it.
func takeKeys(site *mcptttest.Site, members ...*member) {
	for _, m := range members {
		_, err := m.ImportKeys(site.GroupKeys(mcptttest.Group, m.Status().User))
		must(m.t, err)
	}
}

// capture is what some hosts have sent, apart from SIP.
type capture struct {
	mu      sync.Mutex
	packets []mcptttest.Packet
}

func (c *capture) watch(hosts ...*mcptttest.Host) *capture {
	for _, host := range hosts {
		host.Watch(func(p mcptttest.Packet) {
			if p.Outbound && !p.TCP && p.To.Port() != 5060 && p.From.Port() != 5060 {
				c.mu.Lock()
				defer c.mu.Unlock()
				p.Payload = bytes.Clone(p.Payload)
				c.packets = append(c.packets, p)
			}
		})
	}
	return c
}

func (c *capture) matching(keep func(mcptttest.Packet) bool) []mcptttest.Packet {
	c.mu.Lock()
	defer c.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(c.packets), func(p mcptttest.Packet) bool { return !keep(p) })
}

// frames keeps the coded speech that a member plays.
func (m *member) frames() (played func() [][]byte) {
	listener, err := m.ListenFrames("")
	must(m.t, err)
	var mu sync.Mutex
	var frames [][]byte
	go func() {
		for audio := range listener.Audio() {
			mu.Lock()
			frames = append(frames, bytes.Clone(audio.Frame.Data))
			mu.Unlock()
		}
	}()
	return func() [][]byte {
		mu.Lock()
		defer mu.Unlock()
		return slices.Clone(frames)
	}
}

// exposed counts the packets that hold the start of one of the frames, or a floor message.
func (c *capture) exposed(frames [][]byte) (voice, floor int) {
	return len(c.matching(func(p mcptttest.Packet) bool {
			return slices.ContainsFunc(frames, func(frame []byte) bool { return bytes.Contains(p.Payload, frame[:16]) })
		})), len(c.matching(func(p mcptttest.Packet) bool {
			return len(p.Payload) >= 12 && string(p.Payload[8:12]) == "MCPT"
		}))
}

func (m *member) hadNotice(kind mcptt.NoticeKind, text string) {
	m.t.Helper()
	notices := m.since(time.Time{}, func(e mcptt.Event) bool { return e.Notice != nil })
	if !slices.ContainsFunc(notices, func(e mcptt.Event) bool { return e.Notice.Kind == kind && strings.Contains(e.Notice.Detail, text) }) {
		m.t.Errorf("%s had no %s notice with %q", m.Host.User, kind, text)
		for _, e := range notices {
			m.t.Log(describe(e))
		}
	}
}

// leaveAll hangs up, and waits until the sidelink heeds the group again.
func leaveAll(members ...*member) {
	for _, m := range members {
		for _, call := range m.Calls() {
			_ = m.Hangup(call.ID) // the other end may have just ended it
		}
	}
	time.Sleep(time.Minute)
}

func hearsNothing(said []mcptttest.Word, m *member) {
	m.t.Helper()
	if missed := m.Ear.Missed(said); len(missed) != len(said) || len(said) == 0 {
		m.t.Errorf("%s missed only %v of %v", m.Host.User, missed, said)
	}
}

// The run in clear shows that the capture would find what it looks for.
func TestACaptureHoldsNothingOfAProtectedCall(t *testing.T) {
	t.Parallel()
	for _, protect := range []bool{false, true} {
		withCrewUnder(t, protect, 1, settings{"ann": asRelay}, func(c *crew) {
			air, played := new(capture).watch(c.site.Server.Host, c.ann.Host, c.bob.Host, c.cat.Host, c.dispatcher.Host), c.bob.frames()
			all := []*member{c.ann, c.bob, c.cat, c.dispatcher}
			c.bob.call()
			for i, talker := range all {
				hearsOnce(talker.talk(1, 10), slices.Delete(slices.Clone(all), i, i+1)...)
				if talker.current().Protected != protect {
					c.t.Errorf("%s is shown %+v", talker.Host.User, talker.current())
				}
			}
			if voice, floor := air.exposed(played()); (voice == 0) != protect || (floor == 0) != protect {
				c.t.Errorf("protect is %v, and %d voice and %d floor packets are in clear", protect, voice, floor)
			}
		})
	}
}

func TestEveryKindOfGroupCallIsProtected(t *testing.T) {
	onEveryRoute(t, func(m team) {
		ann, bob := m.add("ann"), m.add("bob")
		air, played := new(capture).watch(m.site.Server.Host, ann.Host, bob.Host), bob.frames()
		for _, kind := range []mcptt.Kind{mcptt.KindGroup, mcptt.KindChat, mcptt.KindBroadcast, mcptt.KindPrivate} {
			request := mcptt.CallRequest{Kind: kind, Target: group}
			switch kind {
			case mcptt.KindChat:
				_, err := bob.Dial(request)
				must(m.t, err)
				time.Sleep(time.Second)
			case mcptt.KindPrivate: // on a session that says RTP/SAVP for the group's sake
				request.Target = mcptt.Target(bob.Host.User)
			}
			call, err := ann.Dial(request)
			must(m.t, err)
			time.Sleep(time.Second)
			must(m.t, ann.Press(call.ID, mcptt.PressOptions{}))
			said, err := ann.Say(m.t.Context(), call.ID, 5)
			must(m.t, err)
			time.Sleep(time.Second)
			if hearsOnce(said, bob); !ann.current().Protected || !bob.current().Protected {
				m.t.Errorf("%s: %+v and %+v", kind, ann.current(), bob.current())
			}
			if voice, floor := air.exposed(played()); voice > 0 || floor > 0 && kind != mcptt.KindPrivate {
				m.t.Errorf("%s: %d voice and %d floor packets are in clear", kind, voice, floor)
			}
			leaveAll(bob, ann)
		}
	})
}

func TestCallsInClearGoOnBesideAProtectedGroup(t *testing.T) {
	onEveryRoute(t, func(m team) {
		const open = "sip:open@example.org"
		alsoOpen := func(config *mcptt.Config) {
			config.Security.Protection, config.Answer = mcptt.ProtectionOff, mcptt.Manual
			config.Groups = append(config.Groups, mcptt.GroupConfig{ID: open, Multicast: netip.MustParseAddr("239.255.0.2")})
		}
		ann, bob := m.add("ann", alsoOpen), m.add("bob", alsoOpen)
		for _, request := range []mcptt.CallRequest{
			{Kind: mcptt.KindPrivate, Target: mcptt.Target(bob.Host.User), Commencement: mcptt.Manual},
			{Kind: mcptt.KindGroup, Target: open}, {Kind: mcptt.KindGroup, Target: group},
		} {
			call, err := ann.Dial(request)
			must(m.t, err)
			time.Sleep(time.Second)
			must(m.t, bob.Accept(bob.current().ID))
			time.Sleep(time.Second)
			said, err := ann.Say(m.t.Context(), call.ID, 5)
			must(m.t, err)
			time.Sleep(time.Second)
			if hearsOnce(said, bob); ann.current().Protected != (request.Target == group) || bob.current().Protected != (request.Target == group) {
				m.t.Errorf("%+v and %+v", ann.current(), bob.current())
			}
			leaveAll(bob, ann)
		}
	})
}

func TestALateEntrantHearsTheBurstUnderWay(t *testing.T) {
	onEveryRoute(t, func(m team) {
		ann, _ := m.add("ann"), m.add("bob")
		ann.call()
		var said []mcptttest.Word
		var talking sync.WaitGroup
		talking.Go(func() { said = ann.talk(1, 50) })
		time.Sleep(time.Second)
		cat := m.add("cat")
		cat.dial(mcptt.PriorityNormal)
		talking.Wait()
		hearsOnce(said[25:], cat)
	})
}

func TestAKeyChangeLosesNoWordAndShutsOutWhoeverWasLeftOut(t *testing.T) {
	onEveryRoute(t, func(m team) {
		ann, bob, eve := m.add("ann"), m.add("bob"), m.add("eve")
		ann.call()
		// Ann has the next key a second before Bob, in the middle of her burst.
		time.AfterFunc(time.Second, func() {
			bob.Host.SetLink(mcptttest.Link{Delay: radioLink.Delay, Drop: func(p mcptttest.Packet) bool { return p.TCP || p.From.Port() == 5060 }})
			m.site.RotateGroupKey(mcptttest.Group, mcptttest.KeyChange{Without: []string{"eve"}, Lifetime: 20 * time.Second})
			takeKeys(m.site, ann, eve)
		})
		time.AfterFunc(2*time.Second, func() {
			bob.Host.SetLink(radioLink)
			takeKeys(m.site, bob)
		})
		hearsOnce(ann.talk(1, 30), bob)

		// The third begins as the second expires, in the middle of another.
		m.site.RotateGroupKey(mcptttest.Group, mcptttest.KeyChange{After: 15 * time.Second, Without: []string{"eve"}})
		takeKeys(m.site, ann, bob, eve)
		played := eve.frames()
		said := ann.talk(1, 200)
		hearsOnce(said, bob)
		hearsNothing(said, eve)
		hearsOnce(bob.talk(1, 10), ann)
		if eve.hadNotice(mcptt.NoticeVoiceUnreadable, "a group key that this device lacks"); len(played()) > 0 {
			m.t.Errorf("Eve played %d frames", len(played()))
		}
	})
}

func TestAKeyThatGoesStopsTheTalker(t *testing.T) {
	onEveryRoute(t, func(m team) {
		ann, bob := m.add("ann"), m.add("bob")
		ann.call()
		id := ann.current().ID
		stopped := func(why string) {
			start := time.Now()
			_, err := ann.Say(m.t.Context(), id, 100)
			time.Sleep(10 * time.Second)
			for _, err := range []error{err, ann.Press(id, mcptt.PressOptions{})} {
				if !errors.Is(err, mcptt.ErrWrongState) || !strings.Contains(err.Error(), why) {
					m.t.Errorf("%s: %v", why, err)
				}
			}
			revoked := ann.since(start, func(e mcptt.Event) bool { return e.Floor != nil && e.Floor.Outcome == mcptt.OutcomeRevoked })
			if len(revoked) != 1 || !strings.Contains(revoked[0].Floor.Reason, why) || bob.current().Floor.State != mcptt.FloorIdle {
				m.t.Errorf("%s: Ann's floor events are %+v, and Bob has %+v", why, revoked, bob.current())
			}
			ann.hadNotice(mcptt.NoticeNoGroupKey, why)
			bob.hadNotice(mcptt.NoticeNoGroupKey, why)
		}
		time.AfterFunc(time.Second, func() {
			m.site.RevokeGroupKey(mcptttest.Group)
			takeKeys(m.site, ann, bob)
		})
		stopped("was revoked")

		m.site.RotateGroupKey(mcptttest.Group, mcptttest.KeyChange{Lifetime: 8 * time.Second})
		takeKeys(m.site, ann, bob)
		if hearsOnce(ann.talk(1, 10), bob); ann.current().ID != id {
			m.t.Error("the next key needed a new call")
		}
		stopped("expired")
	})
}

func TestAMemberWithNoKeyIsToldAndCanStillRaiseAnAlert(t *testing.T) {
	onEveryRoute(t, func(m team) {
		m.site.RotateGroupKey(mcptttest.Group, mcptttest.KeyChange{Without: []string{"dan"}})
		ann, bob, dan := m.add("ann"), m.add("bob"), newMember(m.t, m.site, "dan", mcptttest.ClientOptions{
			Only: m.only, Keys: true, Configure: func(config *mcptt.Config) {
				config.Groups[0].Protect, config.Security.GroupKeySigners = true, []string{string(mcptttest.GroupKeySigner)}
				if config.OnNet != nil {
					config.OnNet.Sessions = &m.sessions
				}
			},
		})
		for _, kind := range []mcptt.Kind{mcptt.KindGroup, mcptt.KindChat, mcptt.KindBroadcast} {
			_, err := dan.Dial(mcptt.CallRequest{Kind: kind, Target: group, Talk: true})
			if !errors.Is(err, mcptt.ErrWrongState) || !strings.Contains(err.Error(), "no usable group key") {
				m.t.Errorf("%s: %v", kind, err)
			}
		}
		if m.only == mcptt.OnNetwork {
			if call, err := dan.Dial(mcptt.CallRequest{Kind: mcptt.KindGroup, Target: "sip:fire@EXAMPLE.org"}); err == nil {
				m.t.Errorf("another spelling of the group gives %+v", call)
			}
		}
		ann.call()
		said := ann.talk(1, 10)
		hearsOnce(said, bob)
		hearsNothing(said, dan)
		dan.hadNotice(mcptt.NoticeNoGroupKey, "no usable group key")
		_, err := dan.RaiseAlert(mcptttest.Group)
		must(m.t, err)
		time.Sleep(2 * time.Second)
		if len(ann.Alerts()) != 1 || len(dan.Calls())+len(dan.History()) > 0 {
			m.t.Errorf("Ann has the alerts %+v, and Dan the calls %+v", ann.Alerts(), append(dan.Calls(), dan.History()...))
		}
	})
}

func TestACallThatOvertakesItsKeyIsJoinedOnceThatHasCome(t *testing.T) {
	t.Parallel()
	for _, r := range routes[:2] {
		bubble.Test(t, func(t *testing.T) {
			m := team{t, mcptttest.NewSite(t, mcptttest.Options{}), r}
			m.site.RotateGroupKey(mcptttest.Group, mcptttest.KeyChange{Without: []string{"dan"}})
			ann, _, dan := m.add("ann"), m.add("bob"), newMember(t, m.site, "dan", mcptttest.ClientOptions{
				Only: m.only, Keys: true, Configure: func(config *mcptt.Config) {
					config.Groups[0].Protect, config.Security.GroupKeySigners = true, []string{string(mcptttest.GroupKeySigner)}
					config.OnNet.Sessions = &m.sessions
				},
			})
			ann.call()
			time.Sleep(3 * time.Second)
			if dan.hadNotice(mcptt.NoticeNoGroupKey, "was refused"); len(dan.Calls()) > 0 {
				t.Fatalf("%s, with no key: %+v", r.name, dan.Calls())
			}
			m.site.RotateGroupKey(mcptttest.Group, mcptttest.KeyChange{})
			time.Sleep(2 * time.Second)
			if hearsOnce(ann.talk(1, 5), dan); !dan.current().Protected || dan.current().Caller != ann.Host.User {
				t.Errorf("%s: %+v", r.name, dan.current())
			}
		})
	}
}

func TestMembersWhoDisagreeOnProtectionPlayNothingAndAreTold(t *testing.T) {
	onEveryRoute(t, func(m team) {
		ann, bob, cat := m.add("ann"), m.add("bob"), m.add("cat", voiceInClear)
		ann.call()
		cat.call()
		annPlayed, catPlayed := ann.frames(), cat.frames()
		hearsOnce(ann.talk(1, 10), bob)
		cat.talk(1, 10)
		if len(annPlayed())+len(catPlayed()) > 0 || !ann.current().Protected || cat.current().Protected {
			m.t.Errorf("Ann played %d frames in %+v, and Cat %d in %+v", len(annPlayed()), ann.current(), len(catPlayed()), cat.current())
		}
		ann.hadNotice(mcptt.NoticeVoiceUnreadable, "it is in clear")
		cat.hadNotice(mcptt.NoticeVoiceUnreadable, "the group is in clear on this device")
	})
}

func TestProtectionThatIsTurnedOnAppliesAtOnce(t *testing.T) {
	onEveryRoute(t, func(m team) {
		ann, bob := m.add("ann", inClear), m.add("bob", inClear)
		takeKeys(m.site, ann, bob)
		ann.call()
		hearsOnce(ann.talk(1, 5), bob)
		air, played := new(capture), bob.frames()
		time.AfterFunc(1050*time.Millisecond, func() {
			for _, each := range []*member{bob, ann} {
				each.patch(fmt.Sprintf(`{"groups": [{"id": %q, "multicast": "239.255.0.1", "protect": true}]}`, group))
			}
			air.watch(ann.Host)
		})
		said := ann.talk(1, 50)
		if ended := ann.History(); m.name != "on demand" {
			hearsOnce(said[20:], bob)
		} else if len(ended) != 1 || ended[0].Cause != mcptt.CauseSecurityFailure {
			m.t.Errorf("a call with an SDP of its own must end: %+v", ended)
		}
		ann.call()
		hearsOnce(ann.talk(1, 5), bob)
		if voice, _ := air.exposed(played()); voice > 0 || !ann.current().Protected || !bob.current().Protected {
			m.t.Errorf("%d packets went in clear in %+v", voice, ann.current())
		}
	})
}

func TestForgedReplayedAndClearPacketsAreCountedAndTheCallGoesOn(t *testing.T) {
	t.Parallel()
	bubble.Test(t, func(t *testing.T) {
		m := team{t, mcptttest.NewSite(t, mcptttest.Options{}), routes[2]}
		ann, bob, stranger := m.add("ann"), m.add("bob"), m.site.NewHost("stranger")
		var dropped atomic.Int64
		bob.Observe(func(e mcptt.Event) {
			if e.Drop == mcptt.DropUnauthentic {
				dropped.Add(1)
			}
		}, mcptt.EventDrop)
		ann.call()
		air := new(capture).watch(ann.Host)
		old := ann.talk(1, 5)
		recorded := air.matching(func(p mcptttest.Packet) bool { return p.To.Port() != 8809 })

		// The recording is played into a later call.
		leaveAll(bob, ann)
		ann.call()
		bearer := stranger.Sidelink()
		must(t, bearer.Attach(stranger.Addr(), func(netip.Addr, error) {}))
		socket, err := bearer.Listen(netip.AddrPortFrom(stranger.Addr(), 9), func(netip.AddrPort, []byte) {})
		must(t, err)
		var injecting sync.WaitGroup
		injecting.Go(func() {
			for _, p := range recorded {
				time.Sleep(30 * time.Millisecond)
				forged := bytes.Clone(p.Payload)
				forged[13]++
				for _, payload := range [][]byte{p.Payload, forged, p.Payload[:len(p.Payload)-28]} {
					_ = socket.Send(p.To, 1, payload) // the count below misses any that fails
				}
			}
		})
		said := ann.talk(1, 20)
		injecting.Wait()
		must(t, errors.Join(socket.Close(), bearer.Close()))
		hearsOnce(append(old, said...), bob)
		hearsNothing(old, ann)
		if told := bob.since(time.Time{}, isNotice(mcptt.NoticeVoiceUnreadable)); int(dropped.Load()) != 3*len(recorded) || len(recorded) < 25 || len(told) > 0 {
			t.Errorf("%d of 3 times %d packets were dropped, with %d notices", dropped.Load(), len(recorded), len(told))
		}
	})
}
