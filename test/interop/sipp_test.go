//go:build linux

package interop

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"net"
	"net/netip"
	"os"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/mcptt-go/mcptt"
	"github.com/mcptt-go/mcptt/internal/lab/crew"
	"github.com/mcptt-go/mcptt/internal/testenv"
	"github.com/mcptt-go/mcptt/onnet"
)

// stories are the client's side of the files in testdata.
var stories = map[string]func(*stage){
	"aliases": aliasStory,
	"setup": func(s *stage) {
		s.hear("story: notified", "story: affiliation published", "story: done")
		s.ready()
		s.want(s.Status().OnNet.Affiliations[0].State == mcptt.Affiliated, "affiliation")
	},
	"refer": func(s *stage) {
		s.ready()
		call := s.dial(mcptt.CallRequest{Kind: mcptt.KindGroup, Target: mcptt.Target(crew.Group), Priority: mcptt.PriorityEmergency, Talk: true})
		s.see("got 200 REFER")
		s.connect(3)
		s.await("connected", activeAt(mcptt.PriorityEmergency))
		s.check(s.Hangup(call.ID))
		s.hear("story: done")
		s.check(s.AwaitIdle(s.ctx))
	},
	"manual": func(s *stage) {
		first := s.await("ringing", ringing)
		s.want(first.Kind == mcptt.KindPrivate && first.Target == "sip:bob@example.org", "private call from Bob")
		s.check(s.Reject(first.ID))
		s.check(s.Accept(s.await("ringing again", ringing).ID))
		s.hear("story: done")
		s.connect(1)
		s.await("connected", activeAt(mcptt.PriorityNormal))
	},
	"replaces": func(s *stage) {
		s.hear("story: done")
		call := s.await("in the emergency call", activeAt(mcptt.PriorityEmergency))
		s.want(call.Caller == "sip:bob@example.org" && call.Session == "", "on-demand call from Bob")
	},
	"refusals": func(s *stage) {
		s.hear("story: done")
		s.ready()
		call := s.dial(mcptt.CallRequest{Kind: mcptt.KindPrivate, Target: "sip:bob@example.org", Commencement: mcptt.Forced})
		s.check(s.AwaitIdle(s.ctx))
		call, _ = s.Call(call.ID)
		s.want(call.Cause == mcptt.CauseRejected && errors.Is(call.Err, onnet.WarningCode(143)), "refusal with warning 143")
		s.want(len(s.Sessions()) == 1 && s.Sessions()[0].State == mcptt.SessionNotInUse, "session that outlives it all")
	},
}

// told returns the stories of this form of the tests.
func told() map[string]func(*stage) {
	all := maps.Clone(stories)
	if testenv.Long() {
		maps.Copy(all, offerStories)
		maps.Copy(all, groupStories)
		all["location"] = locationStory
		all["conference"] = conferenceStory
	}
	return all
}

func TestAgainstSIPp(t *testing.T) {
	t.Parallel()
	for name := range told() {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			check(t, play(t, name, nil))
		})
	}
}

// TestEachSIPpCheckCanFail plays each story once for each of its checks, with the
// others switched off, and spoils on the way what that check looks at.
func TestEachSIPpCheckCanFail(t *testing.T) {
	testenv.OnlyLong(t)
	t.Parallel()
	testenv.Tool(t, "sipp", "sip-tester")
	var runs sync.WaitGroup
	slots := make(chan struct{}, 8) // a run mostly waits
	for name := range told() {
		for i, p := range probesOf(t, name) {
			runs.Go(func() {
				t.Run(fmt.Sprint(name, "-", i), func(t *testing.T) {
					slots <- struct{}{}
					defer func() { <-slots }()
					p.mustHaveFailed(t, play(t, name, &i))
				})
			})
		}
	}
	runs.Wait()
}

var (
	errCheckFailed = errors.New("a check in SIPp failed")
	errUnexpected  = errors.New("SIPp got an unexpected message")
)

func probesOf(t *testing.T, story string) []probe {
	all := &scenario{only: -1}
	all.write(t, story)
	return all.probes
}

func (p probe) mustHaveFailed(t *testing.T, err error) {
	if !errors.Is(err, errCheckFailed) {
		t.Errorf("%s in %s was spoilt, and SIPp gave: %v", p.pattern, p.start, err)
	}
}

// stage is a client facing SIPp. Its first failure cancels ctx, after which every
// step returns at once.
type stage struct {
	client
	ctx  context.Context
	fail context.CancelCauseFunc
	sipp *transcript
	// server is where SIPp listens. The ports in its SDP are the test's.
	server         netip.AddrPort
	audio, control *net.UDPConn
}

// play runs a story. spoilt, if set, is the number of the check to make fail.
func play(t *testing.T, name string, spoilt *int) error {
	return withSIPp(t, name, spoilt, func(s *stage, proxy netip.AddrPort) {
		s.client = newClient(t, "ann", crew.Group, testenv.Loopback(t), facing(proxy))
		s.Start()
		told()[name](s)
	})
}

// facing returns the settings of a client of SIPp, which plays no part in heartbeats.
func facing(proxy netip.AddrPort) onnet.Config {
	return onnet.Config{Proxy: "sip:" + proxy.String(), AccessToken: "a-token", Heartbeat: time.Hour, IdleHeartbeat: time.Hour}
}

// withSIPp has SIPp play its side of a story while act plays the client's.
func withSIPp(t *testing.T, name string, spoilt *int, act func(s *stage, proxy netip.AddrPort)) error {
	sipp, host := testenv.Tool(t, "sipp", "sip-tester"), testenv.Loopback(t)
	s, script := &stage{server: netip.AddrPortFrom(host, 5070), audio: listen(t, host), control: listen(t, host)}, &scenario{only: -1}
	s.ctx, s.fail = context.WithCancelCause(limited(t))
	script.AudioPort, script.ControlPort = int(addressOf(s.audio).Port()), int(addressOf(s.control).Port())
	if spoilt != nil {
		script.only = *spoilt
	}
	server := s.server
	args := []string{"-sf", script.write(t, name), "-i", host.String(), "-p", "5070", "-mi", host.String(), "-ci", host.String(),
		"-nostdin", "-default_behaviors", "abortunexp", "-trace_err", "-error_file", "/dev/stdout", "-timeout", "2m"}
	if offerStories[name] != nil {
		args = append(args, "-aa") // answers the OPTIONS by which a talker without ICE watches the way
	}
	s.sipp = launch(t, sipp, args...)
	bound := fmt.Sprintf("%02X%02X%02X%02X:%04X", host.As4()[3], host.As4()[2], host.As4()[1], host.As4()[0], server.Port())
	until(s.ctx, t, "SIPp does not listen", func() bool { return strings.Contains(string(must(os.ReadFile("/proc/net/udp"))), bound) })
	if spoilt != nil {
		server = spoil(t, server, script.probes[*spoilt])
	}

	var watching sync.WaitGroup
	for text, cause := range map[string]error{"egexp match": errCheckFailed, "Aborting call": errUnexpected} {
		watching.Go(func() {
			if _, err := s.sipp.await(s.ctx, text); err == nil {
				s.fail(cause)
			}
		})
	}
	act(s, server)
	if spoilt != nil {
		<-s.ctx.Done() // SIPp's answer to the last request may overtake its complaint
	}
	err := context.Cause(s.ctx)
	s.fail(nil)
	watching.Wait()
	said := s.sipp.String()
	if errors.Is(err, errUnexpected) { // SIPp's first complaint counts, whichever was noticed first
		said, _, _ = strings.Cut(said, "Aborting call")
	}
	if (err == nil || errors.Is(err, errUnexpected)) && strings.Contains(said, "egexp match") {
		err = errCheckFailed
	}
	return err
}

func listen(t *testing.T, host netip.Addr) *net.UDPConn {
	conn := must(net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.AddrPortFrom(host, 0))))
	t.Cleanup(func() { _ = conn.Close() })
	return conn
}

func addressOf(conn *net.UDPConn) netip.AddrPort { return conn.LocalAddr().(*net.UDPAddr).AddrPort() }

// spoil returns the address of a relay to SIPp that damages the client's messages.
func spoil(t *testing.T, sipp netip.AddrPort, p probe) netip.AddrPort {
	relay := listen(t, sipp.Addr())
	go func() {
		var client netip.AddrPort
		for buffer := make([]byte, 1<<16); ; {
			n, from, err := relay.ReadFromUDPAddrPort(buffer)
			switch {
			case err != nil:
				return
			case from == sipp:
				_, _ = relay.WriteToUDPAddrPort(buffer[:n], client)
			default:
				client = from
				_, _ = relay.WriteToUDPAddrPort(p.damage(buffer[:n]), sipp)
			}
		}
	}()
	return addressOf(relay)
}

func (s *stage) check(err error) {
	if err != nil {
		s.fail(err)
	}
}

func (s *stage) want(holds bool, what string) {
	if !holds {
		s.fail(errors.New("the client has no " + what))
	}
}

func (s *stage) ready() { s.check(s.WaitReady(s.ctx)) }

func (s *stage) hear(lines ...string) {
	for _, line := range lines {
		_, err := s.sipp.await(s.ctx, line)
		s.check(err)
	}
}

func (s *stage) see(texts ...string) string {
	line, err := s.wire.await(s.ctx, texts...)
	s.check(err)
	return line
}

func (s *stage) await(what string, holds func(mcptt.Call) bool) mcptt.Call {
	call, err := s.Await(s.ctx, what, holds)
	s.check(err)
	return call
}

func (s *stage) dial(request mcptt.CallRequest) mcptt.Call {
	call, err := s.Dial(request)
	s.check(err)
	return call
}

// connect does what SIPp cannot. Both packets are spelt out from TS 24.380 8.3.
func (s *stage) connect(sessionType byte) {
	offer := regexp.MustCompile(`(?s)c=IN IP4 (\S+).*m=application (\d+)`).FindStringSubmatch(s.see("sent INVITE"))
	if offer == nil {
		return
	}
	const identity = "sip:call-9@example.org;gr=5"
	connect := "\x90\xcc\x00\x0a\x00\x00\x00\x01MCPC\x01\x1c" + string(sessionType) + identity + "\x00\x00"
	_, err := s.control.WriteToUDPAddrPort([]byte(connect), netip.AddrPortFrom(netip.MustParseAddr(offer[1]), uint16(must(strconv.Atoi(offer[2])))))
	s.check(err)
	defer context.AfterFunc(s.ctx, func() { _ = s.control.Close() })()
	for buffer := make([]byte, 1500); s.ctx.Err() == nil; {
		if n, _ := s.control.Read(buffer); n > 12 && string(buffer[8:12]) == "MCPC" {
			s.want(string(buffer[:4]) == "\x82\xcc\x00\x03" && string(buffer[12:n]) == "\x06\x02\x00\x00", "Acknowledge that accepts")
			return
		}
	}
}
