package sipua

import (
	"bytes"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/mcptt-go/mcptt/internal/simnet"
	"github.com/mcptt-go/mcptt/internal/testenv"
	"github.com/mcptt-go/mcptt/internal/testenv/bubble"
)

// simulated is a client and the server "server.example.org", on a simulated network.
type simulated struct {
	net                    *simnet.Net
	clientHost, serverHost *simnet.Host
	client                 *Agent
}

func simulate(t *testing.T, handle func(*Incoming)) simulated {
	t.Helper()
	s := simulated{net: simnet.New(1)}
	s.clientHost = s.net.AddHost("client", netip.MustParseAddr("192.0.2.2"))
	s.serverHost = s.net.AddHost("server", netip.MustParseAddr("192.0.2.1"))
	s.net.SetName("server.example.org", s.serverHost.Addr())
	s.clientHost.SetLink(simnet.Link{Delay: 10 * time.Millisecond})
	pem, roots := testenv.Certificate(t, "server"), x509.NewCertPool()
	roots.AppendCertsFromPEM(pem)
	certificate, err := tls.X509KeyPair(pem, pem)
	if err != nil {
		t.Fatal(err)
	}
	for _, host := range []*simnet.Host{s.serverHost, s.clientHost} {
		stack, err := Listen(StackConfig{
			Network: host, Listen: netip.AddrPortFrom(host.Addr(), 5060), ListenTLS: netip.AddrPortFrom(host.Addr(), 5061),
			ServerTLS: &tls.Config{Certificates: []tls.Certificate{certificate}}, ClientTLS: &tls.Config{RootCAs: roots},
		})
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() {
			if stack.Close(); len(host.OpenSockets()) > 0 {
				t.Errorf("left open: %q", host.OpenSockets())
			}
		})
		agent := &Agent{Client: stack.Client, Local: stack.Addr}
		stack.Serve(func(request *sip.Request, tx sip.ServerTransaction) {
			if in := agent.Receive(request, tx); in != nil {
				handle(in)
			}
		})
		s.client = agent
	}
	return s
}

func (s simulated) dialog(proxy Hop) *Dialog {
	s.client.SetProxy(proxy, proxy.Host)
	return s.client.NewDialog(Addressing{From: "sip:a@example.org", To: "sip:b@example.org"})
}

// sayWhence answers with the way that the request came.
func sayWhence(in *Incoming) {
	_ = in.Respond(context.Background(), Response{Status: 200, Reason: in.Transport() + " " + in.Source()})
}

func TestRequestsShareOneWayThroughTheNetwork(t *testing.T) {
	for name, test := range map[string]struct {
		proxy Hop
		size  int
		want  Transport
	}{
		"UDP":      {Hop{Transport: UDP, Host: "server.example.org", Port: 5060}, 10, UDP},
		"overflow": {Hop{Transport: UDP, Host: "server.example.org", Port: 5060}, 3000, TCP},
		"TCP":      {Hop{Transport: TCP, Host: "192.0.2.1", Port: 5060}, 10, TCP},
		"TLS":      {Hop{Transport: TLS, Host: "server.example.org", Port: 5061}, 10, TLS},
	} {
		t.Run(name, func(t *testing.T) {
			bubble.Test(t, func(t *testing.T) {
				s := simulate(t, sayWhence)
				ask := func(dialog *Dialog) string {
					response, err := dialog.Do(t.Context(), Request{Method: sip.MESSAGE, ContentType: "text/plain", Body: make([]byte, test.size)})
					if err != nil {
						t.Error(err)
						return ""
					}
					return response.Reason
				}
				// Two wait for one dialog's turn while it dials, and one for the dial.
				var asking sync.WaitGroup
				shared, ways := s.dialog(test.proxy), make([]string, 3)
				for i, dialog := range []*Dialog{shared, shared, s.dialog(test.proxy)} {
					asking.Go(func() { ways[i] = ask(dialog) })
				}
				asking.Wait()
				if ways[0] != ways[1] || ways[0] != ways[2] || !bytes.HasPrefix([]byte(ways[0]), []byte(test.want)) {
					t.Errorf("they came by %q, want one way over %s", ways, test.want)
				}
				s.client.DropStreams()
				if next := ask(shared); (next == ways[0]) != (test.want == UDP) {
					t.Errorf("after DropStreams it came by %q, and before by %q", next, ways[0])
				}
				s.serverHost.ResetStreams()
				ask(shared)
			})
		})
	}
}

func TestTLSChecksTheNameThatWasDialled(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		s := simulate(t, sayWhence)
		s.net.SetName("other.example.org", s.serverHost.Addr())
		_, err := s.dialog(Hop{Transport: TLS, Host: "other.example.org", Port: 5061}).Do(t.Context(), Request{Method: sip.OPTIONS})
		if !errors.As(err, &x509.HostnameError{}) {
			t.Errorf("got %v, want the certificate refused", err)
		}
	})
}

func TestALostACKForARefusalIsRepeatedAtOnce(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		acknowledged := make(chan error)
		s := simulate(t, func(in *Incoming) { acknowledged <- in.Respond(t.Context(), Response{Status: 486}) })
		acks := 0
		s.clientHost.SetLink(simnet.Link{Drop: func(p simnet.Packet) bool {
			if !bytes.HasPrefix(p.Payload, []byte("ACK")) {
				return false
			}
			acks++
			return acks <= 2
		}})
		start := time.Now()
		if _, err := s.dialog(Hop{Transport: UDP, Host: "192.0.2.1", Port: 5060}).Do(t.Context(), Request{Method: sip.INVITE}); err != nil {
			t.Fatal(err)
		}
		if err := <-acknowledged; err != nil || time.Since(start) != 3*sip.T1 {
			t.Errorf("acknowledged after %v (%v), want it at the second repeat", time.Since(start), err)
		}
	})
}

// Left to itself, sipgo dials the Via of a request whose stream has closed.
func TestSipgoDoesNotDialToAnswerAClosedStream(t *testing.T) {
	outside, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = outside.Close() }()
	via := outside.Addr().String()
	go func() {
		for {
			conn, err := outside.Accept()
			if err != nil {
				return
			}
			// Until this closes, sipgo's reader keeps virtual time from passing.
			t.Error("sipgo opened a connection through the operating system")
			_ = conn.Close()
		}
	}()
	bubble.Test(t, func(t *testing.T) {
		const requests = 20
		var handled atomic.Int32
		s := simulate(t, func(in *Incoming) { handled.Add(1); sayWhence(in) })
		for i := range requests {
			conn, err := s.clientHost.DialTCP(t.Context(), netip.Addr{}, netip.AddrPortFrom(s.serverHost.Addr(), 5060))
			if err != nil {
				t.Fatal(err)
			}
			fmt.Fprintf(conn, "OPTIONS sip:b@example.org SIP/2.0\r\nVia: SIP/2.0/TCP %s;branch=z9hG4bK%d\r\nFrom: <sip:a@example.org>;tag=1\r\n"+
				"To: <sip:b@example.org>\r\nCall-ID: %[2]d\r\nCSeq: 1 OPTIONS\r\nContent-Length: 0\r\n\r\n", via, i)
			if i%2 == 0 {
				fmt.Fprint(conn, "not SIP\r\n\r\n")
			}
			_ = conn.Close()
		}
		time.Sleep(2 * linger)
		if handled.Load() != requests {
			t.Errorf("%d of %d requests were handled", handled.Load(), requests)
		}
	})
}
