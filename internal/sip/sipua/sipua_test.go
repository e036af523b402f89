package sipua

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"reflect"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/mcptt-go/mcptt/internal/testenv"
)

func TestMain(m *testing.M) { testenv.RunWithoutLeaks(m) }

func requestText(body string, headers ...string) string {
	return "INVITE sip:ann@example.org SIP/2.0\r\nVia: SIP/2.0/UDP 127.0.0.1;branch=z9hG4bK1\r\n" +
		"From: <sip:bob@example.org>;tag=1\r\nTo: <sip:ann@example.org>\r\nCall-ID: c\r\nCSeq: 1 INVITE\r\n" +
		strings.Join(append(headers, fmt.Sprint("Content-Length: ", len(body))), "\r\n") + "\r\n\r\n" + body
}

func parse(t *testing.T, body string, headers ...string) sip.Message {
	t.Helper()
	message, err := sip.ParseMessage([]byte(requestText(body, headers...)))
	if err != nil {
		t.Fatal(err)
	}
	return message
}

func same(t *testing.T, have, want any) {
	t.Helper()
	if !reflect.DeepEqual(have, want) {
		t.Errorf("have %#v, want %#v", have, want)
	}
}

func TestHeaders(t *testing.T) {
	m := parse(t, "", "x: 1800 ; refresher = uas", "k: timer, Replaces", "supported: path", "Expires: 4294967295", "Min-SE: 4294967296",
		`Service-Route: "a, b" <sip:a;lr>;x=1,<sip:b?h=1,2>`,
		`Warning: 399 pf "120 say \"no\", twice", 301 p "incompatible"`,
		`Contact: <sip:a@b;gr=1>;pub-gruu="sip:a@b;gr=2" ; expires = 60`, `m: sip:u@host:5094;+g.3gpp.accesstype="cellular"`)
	seconds := func(name string) string { return fmt.Sprint(Seconds(m, name)) }
	same(t, []string{seconds("Session-Expires"), seconds("Expires"), seconds("Min-SE")}, []string{"30m0s true", "1193046h28m15s true", "1193046h28m15s true"})
	same(t, []bool{HasToken(m, "Supported", "replaces"), HasToken(m, "Supported", "path"), HasToken(m, "Supported", "time")}, []bool{true, true, false})
	same(t, Routes(m, "Service-Route"), []string{"sip:a;lr", "sip:b?h=1,2"})
	same(t, Warnings(m), []Warning{{120, `say "no", twice`}, {0, "incompatible"}})
	same(t, ParseWarning(`123 joined "fire"`), Warning{123, `joined "fire"`})

	contacts := Contacts(m)
	gruu, _ := contacts[0].Params.Get("pub-gruu")
	expires, _ := contacts[0].Params.Seconds("expires")
	access, _ := contacts[1].Params.Get("+g.3gpp.accesstype")
	same(t, []any{contacts[0].URI, gruu, expires, contacts[1].URI, access}, []any{"sip:a@b;gr=1", "sip:a@b;gr=2", time.Minute, "sip:u@host:5094", "cellular"})
	same(t, Header("Subject", "a\r\nVia: b").Value(), "a  Via: b")
}

func TestHops(t *testing.T) {
	for text, want := range map[string]Hop{
		"sip:proxy":                         {Transport: UDP, Host: "proxy", Port: 5060},
		"SIP:a;b@[::1]:7;Transport=TCP?x=y": {Transport: TCP, Host: "::1", Port: 7},
		"sips:proxy":                        {Transport: TLS, Host: "proxy", Port: 5061},
		"sips:[::1];transport=tcp":          {Transport: TLS, Host: "::1", Port: 5061},
		"sip:proxy:99999":                   {},
		"sip:a@":                            {},
		"tel:112":                           {},
		"sip:a@b> <sip:c":                   {},
	} {
		var hop Hop
		if uri, err := ParseURI(text); err == nil {
			hop, _ = uri.Hop()
		}
		same(t, hop, want)
	}
}

func TestRedact(t *testing.T) {
	const body = "a=ice-pwd:SECRET\r\nuri=\"x?body=a%3Dice-pwd:SECRET%0D%0Akept\"\r\n" +
		"<m:mcptt-access-token type=\"Normal\">\n <m:mcpttString>SECRET</m:mcpttString></m:mcptt-access-token><id>kept</id>" +
		"<mcptt-access-token>SECRET</mcptt-access-token>"
	m := parse(t, body, `authorization: Digest response="SECRET"`, `Proxy-Authorization: Bearer SECRET`)
	var out bytes.Buffer
	Redact(&out, m)
	if text := out.String(); strings.Contains(text, "SECRET") || strings.Count(text, "kept") != 2 || len(text) != len(m.String()) {
		t.Errorf("redacted to\n%s", text)
	}
	same(t, string(m.Body()), body)
}

type lockedBuffer struct {
	mu   sync.Mutex
	text strings.Builder
}

func (b *lockedBuffer) Write(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.Write(p)
}

// start serves an agent on a stack of its own.
func start(t *testing.T, log *slog.Logger, handle func(*Incoming)) *Agent {
	t.Helper()
	stack, err := Listen(StackConfig{Listen: netip.MustParseAddrPort("127.0.0.1:0"), Log: log})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(stack.Close)
	agent := &Agent{Client: stack.Client, Local: stack.Addr}
	stack.Serve(func(request *sip.Request, tx sip.ServerTransaction) {
		if in := agent.Receive(request, tx); in != nil {
			handle(in)
		}
	})
	return agent
}

func (a *Agent) dial(peer *Agent) *Dialog {
	return a.NewDialog(Addressing{From: "sip:a@example.org", To: "sip:b@" + peer.Local.String()})
}

func TestJunkIsLoggedSparinglyAndWithoutItsText(t *testing.T) {
	var log lockedBuffer
	server := start(t, slog.New(slog.NewTextHandler(&log, nil)), func(in *Incoming) { _ = in.Respond(t.Context(), Response{Status: 200}) })
	conn, err := net.Dial("udp", server.Local.String())
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = conn.Close() }()
	for range 50 {
		_, _ = conn.Write([]byte(strings.TrimSuffix(requestText("SECRET SECRET"), "SECRET")))
		_, _ = conn.Write([]byte("SECRET and no SIP\r\n\r\n"))
	}
	// The stack reads in order, so the junk is behind it once this is answered.
	if _, err := start(t, nil, nil).dial(server).Do(t.Context(), Request{Method: sip.OPTIONS}); err != nil {
		t.Fatal(err)
	}
	log.mu.Lock()
	defer log.mu.Unlock()
	if text, lines := log.text.String(), strings.Count(log.text.String(), "\n"); lines == 0 || lines > 40 || strings.Contains(text, "SECRET") {
		t.Errorf("100 bad datagrams were logged as\n%s", text)
	}
}

func TestConcurrentRequestsHaveTheirOwnNumbers(t *testing.T) {
	var seen sync.Map
	server := start(t, nil, func(in *Incoming) {
		if _, repeated := seen.LoadOrStore(in.CSeq().SeqNo, true); repeated {
			t.Errorf("CSeq %d came twice", in.CSeq().SeqNo)
		}
		_ = in.Respond(t.Context(), Response{Status: 200})
	})
	dialog := start(t, nil, nil).dial(server)
	var all sync.WaitGroup
	for range 20 {
		all.Go(func() {
			if _, err := dialog.Do(t.Context(), Request{Method: sip.INFO}); err != nil {
				t.Error(err)
			}
		})
	}
	all.Wait()
}

func TestCancelWaitsForAProvisionalResponse(t *testing.T) {
	outcome := make(chan error, 1)
	server := start(t, nil, func(in *Incoming) {
		_ = in.Respond(t.Context(), Response{Status: 180})
		<-in.Cancelled()
		outcome <- in.Respond(t.Context(), Response{Status: 200})
	})
	cancelled := make(chan struct{})
	close(cancelled)
	response, err := start(t, nil, nil).dial(server).Do(t.Context(), Request{Method: sip.INVITE, Cancel: cancelled})
	if err != nil || response.StatusCode != 487 {
		t.Fatalf("the INVITE ended with %v, %v", response, err)
	}
	if err := <-outcome; !errors.Is(err, ErrCancelled) {
		t.Errorf("answering too late gives %v", err)
	}
}

func TestEndlessChallengesAreBounded(t *testing.T) {
	server := start(t, nil, func(in *Incoming) {
		challenge := Header("WWW-Authenticate", `Digest realm="r", nonce="`+NewToken()+`", stale=true`)
		_ = in.Respond(t.Context(), Response{Status: 401, Headers: []sip.Header{challenge}})
	})
	client := start(t, nil, nil)
	client.Credentials = func(context.Context, Challenge) (Secret, error) { return Secret{Username: "u"}, nil }
	response, err := client.dial(server).Do(t.Context(), Request{Method: sip.REGISTER})
	if err != nil || response.StatusCode != sip.StatusUnauthorized || response.CSeq().SeqNo != 1+maxChallenges {
		t.Errorf("it ended with %v, %v", response, err)
	}
}

func TestStrictRouterAndUnsafeTarget(t *testing.T) {
	agent := &Agent{}
	dialog := agent.NewDialog(Addressing{From: "sip:a@x", To: `sip:b@y;flag?h=1&h=2`})
	dialog.confirm("t", []string{"sip:strict", "sip:loose;lr"})
	request, hop, err := dialog.build(Request{Method: sip.BYE}, 0)
	if err != nil {
		t.Fatal(err)
	}
	same(t, []any{request.StartLine(), Routes(request, "Route"), hop.Host}, []any{"BYE sip:strict SIP/2.0", []string{"sip:loose;lr", "sip:b@y;flag?h=1&h=2"}, "strict"})

	if _, err := agent.NewDialog(Addressing{From: "sip:a@x", To: "sip:b@y\r\nVia: z"}).Do(t.Context(), Request{Method: sip.MESSAGE}); err == nil {
		t.Error("a URI with a line break was sent")
	}
}

// FuzzMessage puts whatever sipgo parses through every reader of ours.
func FuzzMessage(f *testing.F) {
	f.Add(requestText("a=ice-pwd:x\r\n<mcptt-access-token>t</mcptt-access-token>", `Warning: 399 h "120 \"x\""`, "x: 90;refresher=uac",
		`Contact: <sip:a@[::1]:5;gr>;p="a;b"`, "Record-Route: <sip:a;lr>, <sip:b>", `Authorization: Digest a="b"`,
		`WWW-Authenticate: Digest realm="r", nonce="n", qop="auth", algorithm=AKAv1-MD5`))
	f.Fuzz(func(t *testing.T, text string) {
		if uri, err := ParseURI(text); err == nil {
			_, _ = uri.Hop()
			if kept := verbatim(text); kept.String() != text {
				t.Fatalf("%q is sent as %q", text, kept.String())
			}
		}
		message, err := sip.ParseMessage([]byte(text))
		if err != nil {
			return
		}
		var out bytes.Buffer
		if Redact(&out, message); out.Len() != size(message) {
			t.Fatalf("redacting changed the length of %q", text)
		}
		_, _ = Seconds(message, "Session-Expires")
		for _, warning := range Warnings(message) {
			if warning.Text != Printable(warning.Text) {
				t.Fatalf("a warning holds control characters: %q", warning.Text)
			}
		}
		agent := &Agent{Credentials: func(context.Context, Challenge) (Secret, error) { return Secret{}, nil }}
		agent.answers[0], _ = agent.chooseChallenge(t.Context(), headers(message, "WWW-Authenticate"))
		request, ok := message.(*sip.Request)
		if !ok || request.From() == nil || request.To() == nil || request.CSeq() == nil {
			return
		}
		in := &Incoming{Request: request, agent: agent, tag: "t"}
		if bye, _, err := in.NewDialog().build(Request{Method: sip.BYE}, 0); err == nil {
			if head := bye.String(); strings.Count(head, "\r\n") != len(bye.Headers())+2 {
				t.Fatalf("%q puts a line of its own into\n%s", text, head)
			}
		}
	})
}
