package scenario

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/mcptt-go/mcptt"
	"github.com/mcptt-go/mcptt/internal/testenv"
	"github.com/mcptt-go/mcptt/internal/testenv/bubble"
	"github.com/mcptt-go/mcptt/mcptttest"
)

// backWithin is how soon after it is ready a restarted client is in its call again.
const backWithin = 2 * time.Second

// radio is Ann's device, which outlasts each run of her client.
type radio struct {
	*member
	site    *mcptttest.Site
	host    *mcptttest.Host
	options mcptttest.ClientOptions
	dir     string
	runs    int
	others  []*member
}

var radioLink = mcptttest.Link{Delay: 20 * time.Millisecond}

// withRadio has Ann and some others, all on the networks that her options give.
func withRadio(t *testing.T, options mcptttest.ClientOptions, others int, test func(*radio)) {
	t.Helper()
	withRadioBehind(t, "", options, others, test)
}

func withRadioBehind(t *testing.T, core mcptttest.CoreKind, options mcptttest.ClientOptions, others int, test func(*radio)) {
	t.Helper()
	bubble.Test(t, func(t *testing.T) {
		site := mcptttest.NewSite(t, mcptttest.Options{HangTime: time.Hour})
		if core != "" {
			site.NewCore(core)
		}
		r := &radio{member: &member{t: t}, site: site, host: site.NewHost("ann"), options: options, dir: t.TempDir()}
		r.host.SetNAT(options.NAT)
		for _, name := range []string{"bob", "cat"}[:others] {
			r.others = append(r.others, newMember(t, site, name, mcptttest.ClientOptions{Only: options.Only, Protect: options.Protect, Link: radioLink}))
		}
		r.start()
		time.Sleep(time.Second)
		test(r)
	})
}

// start returns once a new client is ready.
func (r *radio) start() {
	r.t.Helper()
	r.runs++
	r.host.SetLink(radioLink)
	r.member = newMember(r.t, r.site, fmt.Sprint("ann", r.runs), mcptttest.ClientOptions{
		Only: r.options.Only, Transport: r.options.Transport, Protect: r.options.Protect, Unstarted: true, Options: []mcptt.Option{mcptt.WithNetwork(r.host)},
		Configure: func(config *mcptt.Config) {
			if config.User, config.StateDir = r.host.User, r.dir; config.OffNet != nil {
				config.OffNet.Address = r.host.Addr()
				delete(config.OffNet.Peers, r.host.User)
			}
			if r.options.Configure != nil {
				r.options.Configure(config)
			}
		},
	})
	r.Start()
	must(r.t, r.WaitReady(r.t.Context()))
}

// kill ends the client with no word to anybody, and leaves its folder as it was.
func (r *radio) kill() {
	r.t.Helper()
	synctest.Wait()
	if r.dir != "" {
		left := r.t.TempDir()
		must(r.t, os.CopyFS(left, os.DirFS(r.dir)))
		r.dir = left
	}
	r.host.SetLink(mcptttest.Link{Down: true})
	r.site.SetSidelink(mcptttest.Link{Down: true})
	must(r.t, r.Close())
	r.host.ResetConnections()
	r.site.SetSidelink(mcptttest.Link{})
}

func (r *radio) stop() { must(r.t, r.Close()) }

func (r *radio) begin(request mcptt.CallRequest) {
	r.t.Helper()
	if request.Target == "" {
		request.Target = group
	}
	_, err := r.Dial(request)
	must(r.t, err)
	if request.Kind == mcptt.KindChat {
		_, err = r.others[0].Dial(request)
		must(r.t, err)
	}
	time.Sleep(10 * time.Second) // the sidelink's repeats are over by then
}

// wantBack checks that Ann is in Bob's call in time and in silence, and that they hear each other.
func (r *radio) wantBack(bobs mcptt.Call) {
	r.t.Helper()
	time.Sleep(backWithin)
	bob, call := r.others[0], r.current()
	if call.State != mcptt.Active || call.Kind != bobs.Kind || call.Priority != bobs.Priority || call.OnBothNetworks != bobs.OnBothNetworks || len(r.History()) > 0 {
		r.t.Fatalf("Ann has %+v, after %+v", call, r.History())
	}
	if talk := r.since(time.Time{}, func(e mcptt.Event) bool {
		return e.Call != nil && (e.Call.Pressed || e.Call.Floor.State == mcptt.FloorGranted)
	}); len(talk) > 0 {
		r.t.Errorf("Ann's microphone was opened: %+v", talk[0].Call)
	}
	if is := bob.current(); is.ID != bobs.ID || is.Priority != bobs.Priority {
		r.t.Errorf("Bob had %+v, and has %+v", bobs, is)
	}
	for _, pair := range [][2]*member{{bob, r.member}, {r.member, bob}} {
		said, err := pair[0].Say(r.t.Context(), pair[0].current().ID, 3)
		must(r.t, err)
		time.Sleep(time.Second)
		hearsOnce(said, pair[1])
	}
	r.wantWarning("")
}

// wantWarning checks that this run has given one warning, with the text, or with "" none.
func (r *radio) wantWarning(text string) {
	r.t.Helper()
	var given []string
	for _, e := range r.since(time.Time{}, isNotice(mcptt.NoticeWarning)) {
		given = append(given, e.Notice.Detail)
	}
	if len(given) != min(1, len(text)) || !strings.Contains(strings.Join(given, ""), text) {
		r.t.Errorf("the warnings are %q, want %q", given, text)
	}
}

func (r *radio) wantNoCalls() {
	r.t.Helper()
	time.Sleep(5 * time.Second)
	for _, m := range append(r.others, r.member) {
		if calls := m.Calls(); len(calls) > 0 {
			r.t.Errorf("%s has %+v", m.Host.User, calls)
		}
	}
	if history := r.History(); len(history) > 0 {
		r.t.Errorf("Ann has had %+v", history)
	}
}

func (r *radio) othersHangUp() {
	for _, m := range r.others {
		for _, call := range m.Calls() {
			must(r.t, m.Hangup(call.ID))
		}
	}
	time.Sleep(time.Second)
}

var (
	emergencyCall = mcptt.CallRequest{Kind: mcptt.KindGroup, Priority: mcptt.PriorityEmergency}
	networkOnly   = mcptttest.ClientOptions{Only: mcptt.OnNetwork}
)

func networkOnlyWith(configure func(*mcptt.Config)) mcptttest.ClientOptions {
	return mcptttest.ClientOptions{Only: mcptt.OnNetwork, Configure: configure}
}

// onlyLongUnless leaves to the long form each case but those named.
func onlyLongUnless(t *testing.T, name string, short ...string) {
	t.Helper()
	if !slices.Contains(short, name) {
		testenv.OnlyLong(t)
	}
}

func TestARestartedClientReturnsToItsCall(t *testing.T) {
	t.Parallel()
	samePort := func(config *mcptt.Config) { config.OnNet.Listen = ":5060" }
	manual := func(config *mcptt.Config) { config.Answer = mcptt.Manual }
	for name, c := range map[string]struct {
		options mcptttest.ClientOptions
		others  int
		request mcptt.CallRequest
		end     func(*radio)
	}{
		"killed in an emergency":  {networkOnly, 2, emergencyCall, (*radio).kill},
		"on both networks":        {mcptttest.ClientOptions{}, 2, emergencyCall, (*radio).kill},
		"on the sidelink":         {mcptttest.ClientOptions{Only: mcptt.OffNetwork}, 1, emergencyCall, (*radio).kill},
		"manual, on the sidelink": {mcptttest.ClientOptions{Only: mcptt.OffNetwork, Configure: manual}, 1, emergencyCall, (*radio).kill},
		"one of two":              {networkOnly, 1, emergencyCall, (*radio).kill},
		"one of two, same port":   {networkOnlyWith(samePort), 1, emergencyCall, (*radio).kill},
		"no sessions":             {networkOnlyWith(func(config *mcptt.Config) { config.OnNet.Sessions = new(0) }), 1, emergencyCall, (*radio).kill},
		"TCP behind a NAT":        {mcptttest.ClientOptions{Only: mcptt.OnNetwork, Transport: mcptttest.TCP, NAT: mcptttest.NAT{Timeout: time.Minute}}, 1, emergencyCall, (*radio).kill},
		"holding the floor":       {networkOnly, 1, mcptt.CallRequest{Kind: mcptt.KindGroup, Talk: true}, (*radio).kill},
		"chat":                    {networkOnly, 1, mcptt.CallRequest{Kind: mcptt.KindChat}, (*radio).kill},
		"upgraded in a chat":      {networkOnly, 1, mcptt.CallRequest{Kind: mcptt.KindChat}, (*radio).stop},
		"upgraded, manual":        {networkOnlyWith(manual), 2, emergencyCall, (*radio).stop},
		"after a long call": {networkOnly, 1, emergencyCall, func(r *radio) {
			time.Sleep(11 * time.Minute)
			r.kill()
		}},
		"killed again at once": {networkOnly, 1, emergencyCall, func(r *radio) {
			r.kill()
			r.start()
			r.kill()
		}},
		"the emergency was cancelled": {networkOnly, 2, emergencyCall, func(r *radio) {
			r.kill()
			must(r.t, r.others[0].SetPriority(r.others[0].current().ID, mcptt.PriorityNormal))
			time.Sleep(time.Second)
		}},
		"no state folder": {networkOnly, 1, emergencyCall, func(r *radio) {
			r.dir = ""
			r.kill()
		}},
	} {
		t.Run(name, func(t *testing.T) {
			onlyLongUnless(t, name, "on both networks", "one of two, same port", "upgraded, manual", "no state folder")
			withRadio(t, c.options, c.others, func(r *radio) {
				r.begin(c.request)
				c.end(r)
				bobs := r.others[0].current()
				r.start()
				r.wantBack(bobs)
			})
		})
	}
}

func TestARestartedClientReturnsThroughACore(t *testing.T) {
	t.Parallel()
	testenv.OnlyLong(t)
	for _, core := range []mcptttest.CoreKind{mcptttest.CorePlain, mcptttest.CoreNATHelper, mcptttest.CoreOutbound} {
		for _, transport := range []mcptttest.Transport{mcptttest.UDP, mcptttest.TCP} {
			t.Run(fmt.Sprint(core, " ", transport), func(t *testing.T) {
				options := mcptttest.ClientOptions{Only: mcptt.OnNetwork, Transport: transport}
				if core != mcptttest.CorePlain {
					options.NAT.Timeout = time.Minute
				}
				withRadioBehind(t, core, options, 1, func(r *radio) {
					r.begin(emergencyCall)
					r.kill()
					bobs := r.others[0].current()
					r.start()
					r.wantBack(bobs)
				})
			})
		}
	}
}

func TestWhoRaisedTheEmergencyStillPreEmptsAfterARestart(t *testing.T) {
	t.Parallel()
	withRadio(t, networkOnly, 1, func(r *radio) {
		r.begin(emergencyCall)
		r.kill()
		bob := r.others[0]
		must(r.t, bob.Press(bob.current().ID, mcptt.PressOptions{}))
		r.start()
		time.Sleep(backWithin)
		if floor := bob.current().Floor; floor.State != mcptt.FloorGranted {
			r.t.Fatalf("Bob's floor is %+v", floor)
		}
		said, err := r.SayLive(r.t.Context(), r.current().ID, 3)
		must(r.t, err)
		time.Sleep(time.Second)
		hearsOnce(said, bob)
	})
}

func TestARestartStartsNoCall(t *testing.T) {
	t.Parallel()
	ended := func(r *radio) {
		r.stop()
		r.othersHangUp()
	}
	for name, c := range map[string]struct {
		options mcptttest.ClientOptions
		request mcptt.CallRequest
		end     func(*radio)
		warning string
	}{
		"the call has ended": {networkOnly, emergencyCall, ended, "emergency group call"},
		"on both networks":   {mcptttest.ClientOptions{}, emergencyCall, ended, "404"},
		"on the sidelink":    {mcptttest.ClientOptions{Only: mcptt.OffNetwork}, emergencyCall, ended, "nobody in range"},
		"a private call":     {networkOnly, mcptt.CallRequest{Kind: mcptt.KindPrivate, Target: "sip:bob@example.org"}, ended, "private call with sip:bob@example.org"},
		"the alert stands": {networkOnly, emergencyCall, func(r *radio) {
			_, err := r.RaiseAlert("")
			must(r.t, err)
			ended(r)
		}, "404"},
		"long ago": {networkOnly, mcptt.CallRequest{Kind: mcptt.KindChat}, func(r *radio) {
			ended(r)
			time.Sleep(11 * time.Minute)
		}, "more than 10m0s"},
		"she had hung up": {networkOnly, mcptt.CallRequest{Kind: mcptt.KindChat}, func(r *radio) {
			must(r.t, r.Hangup(r.current().ID))
			r.kill()
			r.othersHangUp()
		}, ""},
	} {
		t.Run(name, func(t *testing.T) {
			onlyLongUnless(t, name, "on both networks", "a private call")
			withRadio(t, c.options, 1, func(r *radio) {
				r.begin(c.request)
				c.end(r)
				r.start()
				r.wantNoCalls()
				r.wantWarning(c.warning)

				r.kill()
				r.start()
				r.wantNoCalls()
				r.wantWarning("")
			})
		})
	}
}

func TestACallDialledWhileAnEndedOneIsBeingRejoinedGoesThrough(t *testing.T) {
	t.Parallel()
	for _, only := range []mcptt.Network{mcptt.OnNetwork, ""} {
		withRadio(t, mcptttest.ClientOptions{Only: only}, 1, func(r *radio) {
			t := r.t
			r.begin(mcptt.CallRequest{Kind: mcptt.KindGroup})
			r.stop()
			r.othersHangUp()
			var asked atomic.Bool
			r.host.Watch(func(p mcptttest.Packet) {
				if bytes.Contains(p.Payload, []byte("Refer-To: <sip:call-")) {
					asked.Store(true)
				}
			})
			r.start()
			if time.Sleep(time.Millisecond); !asked.Load() {
				t.Fatal("Ann has not asked for the old call")
			}
			said, err := r.SayLive(t.Context(), r.dial(mcptt.PriorityEmergency), 10)
			must(t, err)
			time.Sleep(3 * time.Second)
			hearsOnce(said, r.others[0])
			if call := r.others[0].current(); call.Priority != mcptt.PriorityEmergency || r.site.Server.Status().Calls != 1 {
				t.Errorf("Bob has %+v, and the server %+v", call, r.site.Server.Status())
			}
			r.wantWarning("")
		})
	}
}

func TestABadRecordOfCallsStopsNothing(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		spoil   func(path string) error
		warning string
		// mended is set if the next call is recorded again.
		mended bool
	}{
		"damaged":    {func(path string) error { return os.WriteFile(path, []byte(`{"version":1,"da`), 0o600) }, "damaged", true},
		"newer":      {func(path string) error { return os.WriteFile(path, []byte(`{"version":99}`), 0o600) }, "newer release", false},
		"unwritable": {func(path string) error { return os.MkdirAll(filepath.Join(path+".new", "in the way"), 0o700) }, "calls.json.new", false},
	} {
		t.Run(name, func(t *testing.T) {
			onlyLongUnless(t, name, "damaged")
			withRadio(t, networkOnly, 1, func(r *radio) {
				t := r.t
				r.stop()
				must(t, c.spoil(filepath.Join(r.dir, "calls.json")))
				r.start()
				hearsOnce(r.talk(1, 3), r.others[0])
				if r.wantWarning(c.warning); c.mended {
					r.kill()
					bobs := r.others[0].current()
					r.start()
					r.wantBack(bobs)
				}
			})
		})
	}
}
