package scenario

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/mcptt-go/mcptt"
	"github.com/mcptt-go/mcptt/internal/testenv"
	"github.com/mcptt-go/mcptt/internal/testenv/bubble"
	"github.com/mcptt-go/mcptt/mcptttest"
	"github.com/mcptt-go/mcptt/onnet"
)

// rtcpCapture reads all RTCP on clients' links, with no key and no code of the product's.
type rtcpCapture struct {
	t  *testing.T
	mu sync.Mutex
	// nonces has each CSK-ID, SSRC and index, and keys has the packets of each CSK-ID.
	nonces map[[3]uint32]bool
	keys   map[uint32]int
	// kinds counts by packet type and direction.
	kinds map[string]int
}

func newRTCPCapture(t *testing.T, server *mcptttest.Host) *rtcpCapture {
	c := &rtcpCapture{t: t, nonces: map[[3]uint32]bool{}, keys: map[uint32]int{}, kinds: map[string]int{}}
	server.Watch(func(p mcptttest.Packet) {
		if p.Outbound {
			c.see(p, "down")
		}
	})
	return c
}

// watch sees a packet as it is sent, so that a lost one counts too.
func (c *rtcpCapture) watch(client *mcptttest.Host) {
	client.Watch(func(p mcptttest.Packet) {
		if p.Outbound && p.Network == mcptt.OnNetwork {
			c.see(p, "up")
		}
	})
}

func (c *rtcpCapture) see(p mcptttest.Packet, way string) {
	data := p.Payload
	if p.TCP || len(data) < 8 || data[0]>>6 != 2 || data[1] < 200 || data[1] > 204 {
		return
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	word := func(at int) uint32 { return binary.BigEndian.Uint32(data[at:]) }
	if len(data) < 32 || word(len(data)-4)>>28 != 2 || word(len(data)-8)>>31 != 1 || bytes.Contains(data, []byte("sip:")) || string(data[8:12]) == "MCPT" || string(data[8:12]) == "MCPC" {
		c.t.Errorf("in clear, %s: %q", way, data)
		return
	}
	nonce := [3]uint32{word(len(data) - 4), word(4), word(len(data) - 8)}
	if c.nonces[nonce] {
		c.t.Errorf("key, SSRC and index %x are used twice", nonce)
	}
	c.nonces[nonce] = true
	c.keys[nonce[0]]++
	c.kinds[map[bool]string{true: "control ", false: "reports "}[data[1] == 204]+way]++
}

func (c *rtcpCapture) want(keys int) {
	c.t.Helper()
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.t.Logf("%d nonces under %d keys: %v", len(c.nonces), len(c.keys), c.kinds); len(c.keys) < keys || len(c.kinds) != 4 {
		c.t.Errorf("want control and reports both ways, under at least %d keys", keys)
	}
}

func (m *member) keyID() string {
	if key := m.Status().OnNet.CSK; key != nil {
		return key.ID
	}
	return ""
}

// renewToken has the client authorise again, and so upload a new key.
func (m *member) renewToken(n int) {
	m.patch(fmt.Sprintf(`{"onnet": {"access_token": "token-%d"}}`, n))
}

func TestTheCSKChangesInABurstAndNoWordIsLost(t *testing.T) {
	t.Parallel()
	for _, sessions := range []int{0, 1} {
		bubble.Test(t, func(t *testing.T) {
			site := mcptttest.NewSite(t, mcptttest.Options{Protect: true})
			capture := newRTCPCapture(t, site.Server.Host)
			options := mcptttest.ClientOptions{Only: mcptt.OnNetwork, Link: radioLink, NAT: mcptttest.NAT{Timeout: time.Minute}, Configure: func(config *mcptt.Config) {
				config.OnNet.Sessions = &sessions
			}}
			ann, bob := newMember(t, site, "ann", options), newMember(t, site, "bob", options)
			capture.watch(ann.Host)
			capture.watch(bob.Host)
			ann.call()
			for round, talker := range []*member{ann, bob, ann, bob} {
				before := []string{ann.keyID(), bob.keyID()}
				var changes sync.WaitGroup
				for _, m := range []*member{ann, bob} {
					changes.Go(func() {
						time.Sleep(time.Duration(round/2) * 300 * time.Millisecond) // with the Floor Request, or in the speech
						if m == talker {
							m.renewToken(round)
						} else if err := site.Server.DownloadKey(m.Host.User); err != nil {
							t.Error(err)
						}
					})
				}
				said := talker.talk(2, 5)
				changes.Wait()
				listener := map[*member]*member{ann: bob, bob: ann}[talker]
				hearsOnce(said, listener)
				if slices.Contains(before, ann.keyID()) || slices.Contains(before, bob.keyID()) || talker.Status().OnNet.CSK.Downloaded || !listener.Status().OnNet.CSK.Downloaded {
					t.Errorf("the keys were %s, and are %+v and %+v", before, ann.Status().OnNet.CSK, bob.Status().OnNet.CSK)
				}
			}
			for _, m := range []*member{ann, bob} {
				if bad := m.since(time.Time{}, isNotice(mcptt.NoticeWarning)); len(bad) > 0 {
					t.Errorf("%+v", bad[0].Notice)
				}
			}
			capture.want(8)
		})
	}
}

func TestAPrivateCallsRTCPGoesUnderTheCSK(t *testing.T) {
	t.Parallel()
	bubble.Test(t, func(t *testing.T) {
		site := mcptttest.NewSite(t, mcptttest.Options{})
		options := mcptttest.ClientOptions{Only: mcptt.OnNetwork, Keys: true, Configure: func(config *mcptt.Config) {
			config.OnNet.Protect.PrivateFloorControl = true
		}}
		capture := newRTCPCapture(t, site.Server.Host)
		ann, bob := newMember(t, site, "ann", options), newMember(t, site, "bob", options)
		capture.watch(ann.Host)
		capture.watch(bob.Host)
		call, err := ann.Dial(mcptt.CallRequest{Kind: mcptt.KindPrivate, Target: mcptt.Target(bob.Host.User)})
		must(t, err)
		time.Sleep(time.Second)
		said, err := ann.SayLive(t.Context(), call.ID, 5)
		must(t, err)
		time.Sleep(10 * time.Second)
		if hearsOnce(said, bob); !bob.current().Protected {
			t.Error("the call has no key of its own")
		}
		capture.want(2)
	})
}

// Each run has calls, talk, loss, new keys from either end, and restarts of the server and
// of a client that is killed.
func TestNoNonceRepeatsUnderACSK(t *testing.T) {
	t.Parallel()
	for seed := range testenv.Rounds(2, 8) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			bubble.Test(t, func(t *testing.T) { runWithCSKs(t, seed) })
		})
	}
}

func runWithCSKs(t *testing.T, seed uint64) {
	random := rand.New(rand.NewPCG(seed, 16))
	site := mcptttest.NewSite(t, mcptttest.Options{Seed: seed, Protect: true, ReuseSSRCs: true})
	capture := newRTCPCapture(t, site.Server.Host)
	options := mcptttest.ClientOptions{Only: mcptt.OnNetwork, Link: radioLink, Configure: func(config *mcptt.Config) {
		config.OnNet.Sessions, config.OnNet.AccessToken = new(int(seed%2)), "token"
		if seed%3 == 1 {
			config.OnNet.Authorization = onnet.AuthorizeByRegister
		}
		config.Groups[0].Protect = false // the voice is not the matter here
	}}
	bob := newMember(t, site, "bob", options)
	ann := &radio{member: &member{t: t}, site: site, host: site.NewHost("ann"), options: options, dir: t.TempDir()}
	capture.watch(bob.Host)
	capture.watch(ann.host)
	ann.start()
	for step := range 25 {
		m, host := bob, bob.Host
		if random.IntN(2) == 0 {
			m, host = ann.member, ann.host
		}
		switch random.IntN(12) {
		case 0:
			ann.kill()
			ann.start()
		case 1:
			site.Server.Restart()
		case 2, 3:
			_ = site.Server.DownloadKey(host.User) // it may be out of service
		case 4, 5:
			m.renewToken(step)
		case 6:
			host.SetLink(mcptttest.Link{Delay: 40 * time.Millisecond, Loss: 0.2 * random.Float64(), Reorder: 0.1})
		case 7:
			for _, call := range m.Calls() {
				_ = m.Hangup(call.ID)
			}
		default:
			if call, err := m.Dial(mcptt.CallRequest{Kind: mcptt.KindGroup, Target: group}); err == nil {
				_, _ = m.SayLive(t.Context(), call.ID, 2)
			}
		}
		time.Sleep(time.Duration(random.Int64N(int64(2 * time.Second))))
	}

	// Whatever has crossed or been lost, both ends come to have one key.
	ann.host.SetLink(radioLink)
	bob.Host.SetLink(radioLink)
	time.Sleep(2 * time.Minute)
	ann.call()
	bob.call() // he may have left the call that still runs
	hearsOnce(ann.talk(1, 5), bob)
	time.Sleep(8 * time.Second)
	capture.want(2)
}

func TestWithoutUserKeysTheStatusSaysWhyAndAnAlertGoesWhereItCan(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		protect     onnet.Protection
		alertsGoOut bool
	}{"floor control": {onnet.Protection{FloorControl: true}, true}, "XML": {onnet.Protection{Confidentiality: true}, false}} {
		t.Run(name, func(t *testing.T) {
			bubble.Test(t, func(t *testing.T) {
				site := mcptttest.NewSite(t, mcptttest.Options{})
				dispatcher := newMember(t, site, "dispatcher", mcptttest.ClientOptions{Only: mcptt.OnNetwork})
				cat := newMember(t, site, "cat", mcptttest.ClientOptions{Only: mcptt.OffNetwork})
				ann := newMember(t, site, "ann", mcptttest.ClientOptions{Unstarted: true, Configure: func(config *mcptt.Config) {
					config.OnNet.Protect, config.OnNet.AccessToken = c.protect, "the-token"
				}})
				ann.Host.Watch(func(p mcptttest.Packet) {
					if c.protect.Confidentiality && bytes.Contains(p.Payload, []byte("the-token")) {
						t.Errorf("in clear: %s", p.Payload)
					}
				})
				ann.Start()
				time.Sleep(time.Second)
				alert, err := ann.RaiseAlert(mcptttest.Group)
				must(t, err)
				time.Sleep(time.Second)
				if status := ann.Status().OnNet; status.Ready || status.CSK != nil || !strings.Contains(status.Problem, "no keys from the KMS") {
					t.Errorf("%+v", status)
				}
				if len(cat.Alerts()) != 1 || (len(dispatcher.Alerts()) == 1) != c.alertsGoOut || slices.Contains(alert.Networks, mcptt.OnNetwork) != c.alertsGoOut {
					t.Errorf("ann has %+v, cat %+v, the dispatcher %+v", alert, cat.Alerts(), dispatcher.Alerts())
				}

				ann.Host.Watch(nil)
				_, err = ann.ImportKeys(site.Keys(ann.Host.User))
				must(t, err)
				time.Sleep(time.Second)
				if status := ann.Status().OnNet; !status.Ready || status.CSK == nil || status.Problem != "" || len(dispatcher.Alerts()) != 1 {
					t.Errorf("with keys: %+v, and the dispatcher has %+v", status, dispatcher.Alerts())
				}
			})
		})
	}
}

func TestProtectionCostsAnIdleClientNoWakeUp(t *testing.T) {
	t.Parallel()
	var costs [2]idleCost
	for i := range costs {
		bubble.Test(t, func(t *testing.T) {
			site := mcptttest.NewSite(t, mcptttest.Options{})
			ann := site.NewClient("ann", mcptttest.ClientOptions{Only: mcptt.OnNetwork, Keys: true, Link: radioLink, Configure: func(config *mcptt.Config) {
				config.OnNet.Protect = onnet.Protection{Confidentiality: i == 1, Integrity: i == 1, FloorControl: i == 1}
				config.OnNet.AccessToken = "token"
			}})
			time.Sleep(restTime)
			key := ann.Status().OnNet.CSK
			ann.Host.Watch(func(p mcptttest.Packet) { costs[i].add(len(p.Payload)) })
			time.Sleep(time.Hour)
			ann.Host.Watch(nil)
			if status := ann.Status().OnNet; !status.Ready || i == 1 && *status.CSK != *key {
				t.Errorf("the key was %+v, and the status is %+v", key, status)
			}
		})
	}
	const budget = 243 // as in checkIdleBudget
	if t.Logf("in clear %v, protected %v", costs[0], costs[1]); costs[1].wakeUps > budget {
		t.Errorf("the budget is %d wake-ups", budget)
	}
}
