package sipua

import (
	"bytes"
	"context"
	"crypto/md5"
	"errors"
	"fmt"
	"net/netip"
	"strings"
	"sync"
	"testing"

	"github.com/emiago/sipgo/sip"
	"github.com/icholy/digest"
)

var errBare = errors.New("no brackets")

// brackets is a Guard whose protection can be read in a test.
type brackets struct{}

func (brackets) Protect(_ Subject, plain Body) (Body, error) {
	return Body{ContentType: "a/wire", Data: fmt.Appendf(nil, "[%s]", plain.Data), Protection: Protection{Integrity: true}}, nil
}

func (brackets) Open(_ Subject, wire Body) (Body, error) {
	if wire.ContentType != "a/wire" {
		return Body{}, errBare
	}
	return Body{ContentType: "a/plain", Data: bytes.Trim(wire.Data, "[]"), Protection: Protection{Integrity: true}}, nil
}

func traced(a *Agent) (text func() string) {
	var mu sync.Mutex
	var all bytes.Buffer
	a.Tap = func(trace Trace) {
		mu.Lock()
		defer mu.Unlock()
		trace.Redact(&all)
	}
	return func() string {
		mu.Lock()
		defer mu.Unlock()
		return all.String()
	}
}

// guarded returns a client whose peer has no guard, and so sees and writes the wire's bodies.
func guarded(t *testing.T, handle func(*Incoming)) (client, server *Agent) {
	stack, err := Listen(StackConfig{Listen: netip.MustParseAddrPort("127.0.0.1:0")})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(stack.Close)
	stack.Serve(func(*sip.Request, sip.ServerTransaction) {})
	return &Agent{Client: stack.Client, Local: stack.Addr, Guard: brackets{}}, start(t, nil, handle)
}

func TestDigestCoversTheProtectedBodyAndTracesShowThePlainOne(t *testing.T) {
	client, server := guarded(t, func(in *Incoming) {
		given, err := digest.ParseCredentials(Value(in.Request, "Proxy-Authorization"))
		if err != nil {
			challenge := Header("Proxy-Authenticate", `Digest realm="r", nonce="n", qop="auth-int"`)
			_ = in.Respond(t.Context(), Response{Status: 407, Headers: []sip.Header{challenge}, ContentType: "text/xml", Body: []byte("<why/>")})
			return
		}
		hash := func(format string, args ...any) string {
			return fmt.Sprintf("%x", md5.Sum(fmt.Appendf(nil, format, args...)))
		}
		same(t, given.Response, hash("%s:n:00000001:%s:auth-int:%s", hash("u:r:p"), given.Cnonce, hash("MESSAGE:%s:%s", &in.Recipient, hash("[ask]"))))
		same(t, []string{string(in.Body()), Value(in.Request, "Content-ID"), Value(in.Request, protectionHeader)}, []string{"[ask]", "", ""})
		_ = in.Respond(t.Context(), Response{Status: 200, ContentType: "a/wire", Body: []byte("[answer]"), Headers: []sip.Header{Header("trace-protection", "forged")}})
	})
	trace := traced(client)
	client.Credentials = func(context.Context, Challenge) (Secret, error) {
		return Secret{Username: "u", Password: []byte("p")}, nil
	}
	response, err := client.dial(server).Do(t.Context(), Request{
		Method: sip.MESSAGE, ContentType: "a/plain", Body: []byte("ask"), Headers: []sip.Header{Header("Content-ID", "<a@b>")},
	})
	if err != nil {
		t.Fatal(err)
	}
	same(t, []string{Value(response, "Content-Type"), string(response.Body())}, []string{"a/plain", "answer"})
	text := trace()
	if strings.Count(text, "Trace-Protection: signed\r\n") != 3 || strings.Count(text, "\r\n\r\nask") != 2 || strings.ContainsAny(text, "[]") || strings.Contains(text, "forged") {
		t.Errorf("the trace is\n%s", text)
	}
}

func TestABadResponseFailsItsInvite(t *testing.T) {
	for _, status := range []int{183, 200} {
		ended := make(chan error, 1)
		client, server := guarded(t, func(in *Incoming) {
			err := in.Respond(t.Context(), Response{Status: status, ContentType: "a/plain", Body: []byte("bare")})
			if status == 183 {
				<-in.Cancelled()
			}
			ended <- err
		})
		var unwanted *Dialog
		dialog := client.dial(server)
		response, err := dialog.Do(t.Context(), Request{
			Method: sip.INVITE, Forked: func(d *Dialog) { unwanted = d },
			Provisional: func(r *sip.Response) { same(t, r.StatusCode, 100) },
		})
		refused, _ := errors.AsType[*GuardError](err)
		same(t, []any{response == nil, refused, unwanted == dialog, <-ended}, []any{true, &GuardError{status, errBare}, status == 200, nil})
	}
}

func TestAQuotedTokenIsMasked(t *testing.T) {
	const token = "eyJhbGciOi.SECRET-SECRET-SECRET&SECRET"
	server := start(t, nil, func(in *Incoming) {
		_ = in.Respond(t.Context(), Response{Status: 403, Reason: "No " + token, ContentType: "text/plain", Body: []byte(token), Headers: []sip.Header{
			Warning{101, "kept " + token}.Header("pf"), Warning{101, token[:24] + "... is kept"}.Header("pf"), Header("X-Why", token),
		}})
	})
	client, _ := guarded(t, nil)
	trace := traced(client)
	// The second request has no token, but the server remembers it.
	for _, body := range []string{"<mcptt-access-token><s>" + strings.ReplaceAll(token, "&", "&amp;") + "</s></mcptt-access-token>", ""} {
		if _, err := client.dial(server).Do(t.Context(), Request{Method: sip.PUBLISH, ContentType: "a/plain", Body: []byte(body)}); err != nil {
			t.Fatal(err)
		}
	}
	if text := trace(); strings.Contains(text, "SECRET") || strings.Count(text, "kept") != 4 {
		t.Errorf("the trace is\n%s", text)
	}
}
