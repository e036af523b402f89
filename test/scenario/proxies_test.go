package scenario

import (
	"bufio"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"net"
	"net/netip"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/mcptt-go/mcptt"
	"github.com/mcptt-go/mcptt/internal/lab/sipcore"
	"github.com/mcptt-go/mcptt/internal/testenv"
	"github.com/mcptt-go/mcptt/internal/testenv/bubble"
	"github.com/mcptt-go/mcptt/mcptttest"
	"github.com/mcptt-go/mcptt/transport"
)

const edgeName = "edge.example.org"

var sipTransports = []mcptttest.Transport{mcptttest.UDP, mcptttest.TCP, mcptttest.TLS}

// edges is a site with two proxies before its server, and Bob, who is to find them.
type edges struct {
	t             *testing.T
	site          *mcptttest.Site
	roots         *x509.CertPool
	first, second *edge
	bob           *mcptttest.Client
}

// edge is a proxy's host, where at first nothing listens.
type edge struct {
	*mcptttest.Host
	tls  *tls.Config
	core *sipcore.Core
	// packets counts what Bob has sent it, by port.
	packets [2]atomic.Int32
}

func withEdges(t *testing.T, test func(*edges)) {
	t.Parallel()
	bubble.Test(t, func(t *testing.T) {
		e := &edges{t: t, site: mcptttest.NewSite(t, mcptttest.Options{}), roots: x509.NewCertPool()}
		config := e.certify("edge")
		e.first, e.second = &edge{Host: e.site.NewHost("first"), tls: config}, &edge{Host: e.site.NewHost("second"), tls: config}
		test(e)
	})
}

// certify gives a certificate for NAME.example.org alone, which Bob trusts.
func (e *edges) certify(name string) *tls.Config {
	pem := testenv.Certificate(e.t, name)
	certificate, err := tls.X509KeyPair(pem, pem)
	must(e.t, err)
	e.roots.AddCert(certificate.Leaf)
	return &tls.Config{Certificates: []tls.Certificate{certificate}}
}

func (e *edges) serve(edges ...*edge) {
	for _, p := range edges {
		var err error
		p.core, err = sipcore.Start(sipcore.Config{
			Kind: sipcore.NATHelper, Network: p.Host, Address: p.Addr(), TLS: p.tls, Server: netip.AddrPortFrom(e.site.Server.Host.Addr(), 5060),
		})
		must(e.t, err)
		e.t.Cleanup(p.core.Close)
	}
}

func (e *edges) startBob(proxy string, more ...string) {
	e.bob = e.site.NewClient("bob", mcptttest.ClientOptions{
		Only: mcptt.OnNetwork, Unstarted: true, Link: mcptttest.Link{Delay: 20 * time.Millisecond},
		Configure: func(config *mcptt.Config) { config.OnNet.Proxy, config.OnNet.Proxies = proxy, more },
		Options:   []mcptt.Option{mcptt.WithTLS(&tls.Config{RootCAs: e.roots})},
	})
	e.bob.Host.Watch(func(packet mcptttest.Packet) {
		for _, p := range []*edge{e.first, e.second} {
			if packet.Outbound && packet.To.Addr() == p.Addr() {
				p.packets[packet.To.Port()-5060].Add(1)
			}
		}
	})
	e.bob.Start()
}

func (p *edge) inClear() int32 { return p.packets[0].Load() }
func (p *edge) heard() int32   { return p.inClear() + p.packets[1].Load() }

// wantReady waits until Bob is ready, and has spoken to a proxy.
func (e *edges) wantReady(on *edge, limit time.Duration) {
	e.t.Helper()
	start := time.Now()
	for ; on.heard() == 0 || !e.bob.Status().OnNet.Ready; time.Sleep(100 * time.Millisecond) {
		if time.Since(start) > limit {
			e.t.Fatalf("after %v, %s has had %d packets, and Bob is %+v", limit, on.User, on.heard(), *e.bob.Status().OnNet)
		}
	}
	e.t.Logf("ready on %s after %v", on.User, time.Since(start))
}

// wantServed has Bob called, too.
func (e *edges) wantServed(by *edge, limit time.Duration) {
	e.t.Helper()
	e.wantReady(by, limit)
	wantReached(e.t, e.site.NewClient("ann", mcptttest.ClientOptions{Only: mcptt.OnNetwork}), e.bob.Host.User, e.bob.Ear)
}

func (e *edges) setSRV(service string, port uint16) {
	e.site.SetSRV(service+"."+edgeName,
		net.SRV{Target: "second.example.org.", Port: port, Priority: 2}, net.SRV{Target: "first.example.org.", Port: port, Priority: 1})
}

func TestAProxyWithOnlySRVRecordsIsFound(t *testing.T) {
	for service, port := range map[string]uint16{"_sip._udp": 5060, "_sip._tcp": 5060, "_sips._tcp": 5061} {
		t.Run(service, func(t *testing.T) {
			onlyLongUnless(t, service, "_sip._tcp")
			withEdges(t, func(e *edges) {
				e.serve(e.first, e.second)
				e.setSRV(service, port)
				e.startBob("sip:" + edgeName)
				e.wantServed(e.first, time.Second)
				if e.second.heard() > 0 {
					e.t.Error("the proxy of the lower priority was used")
				}
			})
		})
	}
}

// preferTLS has NAPTR offer TLS, and then UDP.
func (e *edges) preferTLS() {
	e.site.SetNAPTR(edgeName,
		transport.NAPTR{Order: 2, Flags: "s", Service: "SIP+D2U", Replacement: "_sip._udp." + edgeName},
		transport.NAPTR{Order: 1, Flags: "s", Service: "SIPS+D2T", Replacement: "_sips._tcp." + edgeName})
	e.setSRV("_sip._udp", 5060)
	e.setSRV("_sips._tcp", 5061)
}

func TestNAPTRChoosesTLS(t *testing.T) {
	withEdges(t, func(e *edges) {
		e.preferTLS()
		e.serve(e.first)
		e.startBob("sip:" + edgeName)
		if e.wantServed(e.first, time.Second); e.first.inClear() > 0 {
			e.t.Error("Bob spoke in clear")
		}
	})
}

func TestACertificateForTheSRVTargetWillNotDo(t *testing.T) {
	withEdges(t, func(e *edges) {
		e.preferTLS()
		e.first.tls, e.second.tls = e.certify("first"), e.certify("second")
		e.serve(e.first, e.second)
		e.startBob("sip:" + edgeName)
		time.Sleep(20 * time.Second)
		status := e.bob.Status().OnNet
		if inClear := e.first.inClear() + e.second.inClear(); status.Ready || !strings.Contains(status.Problem, "not "+edgeName) || inClear > 0 {
			e.t.Errorf("Bob is %+v, and sent %d packets in clear", *status, inClear)
		}
	})
}

// A dead proxy refuses connections, or its host is silent.
var deaths = map[string]func(*edge){
	"refusing": func(p *edge) { p.core.Close() },
	"silent":   func(p *edge) { p.SetLink(mcptttest.Link{Down: true}) },
}

// Two proxies may be two addresses of a name, two SRV records, or two settings.
var pairings = map[string]func(*edges, mcptttest.Transport){
	"addresses": func(e *edges, over mcptttest.Transport) {
		e.site.SetName(edgeName, e.first.Addr(), e.second.Addr())
		e.startBob("sip:" + edgeName + ";transport=" + string(over))
	},
	"SRV": func(e *edges, over mcptttest.Transport) {
		e.preferTLS()
		e.setSRV("_sip._tcp", 5060)
		e.startBob("sip:" + edgeName + ";transport=" + string(over))
	},
	"list": func(e *edges, over mcptttest.Transport) {
		e.first.tls.Certificates = append(e.certify("first").Certificates, e.certify("second").Certificates...)
		e.startBob("sip:first.example.org;transport="+string(over), "sip:second.example.org;transport="+string(over))
	},
}

func TestTheSecondProxyTakesOver(t *testing.T) {
	for pairing, start := range pairings {
		for _, over := range sipTransports {
			for death := range deaths {
				for _, when := range []string{"start", "idle", "call"} {
					name := fmt.Sprint(pairing, " ", over, " ", death, " ", when)
					t.Run(name, func(t *testing.T) {
						onlyLongUnless(t, name, "addresses tls silent start", "list udp refusing idle", "SRV tcp refusing call")
						withEdges(t, func(e *edges) { e.failOver(start, over, death, when) })
					})
				}
			}
		}
	}
}

func TestAProxyWhoseNameFailsKeepsItsAddress(t *testing.T) {
	withEdges(t, func(e *edges) {
		e.serve(e.first, e.second)
		e.site.SetName("spare.example.org", e.second.Addr())
		e.startBob("sip:first.example.org;transport=udp", "sip:spare.example.org;transport=udp")
		e.wantReady(e.first, time.Second)
		e.site.SetName("spare.example.org")
		e.first.core.Close()
		e.wantServed(e.second, 40*time.Second)
	})
}

func (e *edges) failOver(start func(*edges, mcptttest.Transport), over mcptttest.Transport, death, when string) {
	const idleHeartbeat, stall = 30 * time.Second, 12 * time.Second
	limit, kill := 10*time.Second, deaths[death]
	if e.serve(e.first, e.second); when == "start" {
		kill(e.first)
		start(e, over)
		e.wantServed(e.second, limit)
		return
	}
	if when == "idle" {
		limit += idleHeartbeat
	}
	fail := func() time.Duration {
		if kill(e.first); death != "silent" || over == mcptttest.UDP {
			return limit
		}
		// The media plane answers, so the connection is waited for, and the status says so.
		time.Sleep(limit)
		if on := e.bob.Status().OnNet; on.Ready || !strings.Contains(on.Problem, "does not answer SIP") {
			e.t.Errorf("after %v the status is %+v", limit, on)
		}
		return stall
	}
	start(e, over)
	if e.wantReady(e.first, time.Second); when == "idle" {
		e.wantServed(e.second, fail())
		return
	}
	e.wantTalkAfter(func() { e.wantReady(e.second, fail()) })
}

// wantTalkAfter has Bob in a group call during a fault, and then hear Ann and be heard.
func (e *edges) wantTalkAfter(fault func()) {
	e.t.Helper()
	ann := e.site.NewClient("ann", mcptttest.ClientOptions{Only: mcptt.OnNetwork})
	e.site.NewClient("carl", mcptttest.ClientOptions{Only: mcptt.OnNetwork}) // so that the call outlasts Bob's absence
	_, err := ann.Dial(mcptt.CallRequest{Kind: mcptt.KindGroup, Target: mcptt.Target(mcptttest.Group)})
	must(e.t, err)
	time.Sleep(time.Second)
	fault()
	time.Sleep(3 * time.Second)
	for _, pair := range [][2]*mcptttest.Client{{ann, e.bob}, {e.bob, ann}} {
		calls := pair[0].Calls()
		if len(calls) != 1 {
			e.t.Fatalf("%s has the calls %+v", pair[0].Host.User, calls)
		}
		said, err := pair[0].Say(e.t.Context(), calls[0].ID, 3)
		time.Sleep(time.Second)
		if missed := pair[1].Ear.Missed(said); err != nil || len(missed) > 0 {
			e.t.Errorf("%s missed %v: %v", pair[1].Host.User, missed, err)
		}
	}
}

func TestAListedProxyMayBeUnknownOrOnAnotherTransport(t *testing.T) {
	withEdges(t, func(e *edges) {
		e.serve(e.second)
		e.site.SetName(edgeName, e.second.Addr())
		e.startBob("sip:unknown.example.org", "sip:"+e.first.Addr().String()+";transport=tcp", "sips:"+edgeName)
		e.wantServed(e.second, 5*time.Second)
	})
}

func TestAProxyThatMovesIsLookedUpAgain(t *testing.T) {
	withEdges(t, func(e *edges) {
		e.serve(e.first, e.second)
		e.site.SetName(edgeName, e.first.Addr())
		e.startBob("sip:" + edgeName + ";transport=tcp")
		e.wantReady(e.first, time.Second)
		e.site.SetName(edgeName, e.second.Addr())
		e.first.core.Close()
		e.wantServed(e.second, 10*time.Second)
	})
}

func TestKnownProxiesServeWhileDNSFails(t *testing.T) {
	withEdges(t, func(e *edges) {
		e.serve(e.first, e.second)
		pairings["addresses"](e, mcptttest.TCP)
		e.wantReady(e.first, time.Second)
		e.site.SetName(edgeName)
		e.first.core.Close()
		e.wantServed(e.second, 10*time.Second)
	})
}

// overload has a host answer every request over TCP with a 503. It counts them.
func (e *edges) overload(p *edge, retryAfter time.Duration) *atomic.Int32 {
	listener, err := p.ListenTCP(netip.AddrPortFrom(p.Addr(), 5060))
	must(e.t, err)
	e.t.Cleanup(func() { _ = listener.Close() })
	requests := new(atomic.Int32)
	answer := func(conn net.Conn) {
		defer func() { _ = conn.Close() }()
		copied := ""
		for lines := bufio.NewScanner(conn); lines.Scan(); {
			switch name, _, _ := strings.Cut(lines.Text(), ":"); name {
			case "Via", "From", "To", "Call-ID", "CSeq":
				copied += lines.Text() + "\r\n"
			case "Content-Length":
				requests.Add(1)
				fmt.Fprintf(conn, "SIP/2.0 503 Overloaded\r\n%sRetry-After: %.0f\r\nContent-Length: 0\r\n\r\n", copied, retryAfter.Seconds())
				copied = ""
			}
		}
	}
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			go answer(conn)
		}
	}()
	return requests
}

func TestAProxyThatAsksForARestGetsIt(t *testing.T) {
	const rest = 5 * time.Minute
	withEdges(t, func(e *edges) {
		requests, start := e.overload(e.first, rest), time.Now()
		e.serve(e.second)
		pairings["addresses"](e, mcptttest.TCP)
		e.wantServed(e.second, 2*time.Second)
		before := requests.Load()
		e.second.core.Close()
		time.Sleep(rest - time.Since(start) - time.Second)
		if more := requests.Load() - before; before == 0 || more > 0 {
			e.t.Errorf("the first had %d requests, and %d more during its rest", before, more)
		}
		if time.Sleep(time.Minute); requests.Load() == before {
			e.t.Error("the first was not tried after its rest")
		}
	})
}
