package rest

import (
	"fmt"
	"log/slog"
	"strings"
	"sync"
	"testing"

	"golang.org/x/time/rate"

	"github.com/mcptt-go/mcptt"
)

func as(token string) []string { return []string{"Authorization", "Bearer " + token} }

func TestReplacingTokensEndsOnlyTheirStreams(t *testing.T) {
	t.Parallel()
	n := alone(t)
	withdrawn, kept := n.follow("?types=alert"), n.follow("?types=alert", as(readToken)...)
	if err := n.api.SetTokens([]Token{{Secret: "new", Admin: true}, testTokens[1]}); err != nil {
		t.Fatal(err)
	}
	if e, more := withdrawn.next(); more {
		t.Errorf("the withdrawn token's stream gave %+v", e)
	}
	n.want(401, "GET", "/status", "")
	n.want(201, "POST", "/alerts", "", as("new")...)
	if e := kept.must(); e.Alert == nil {
		t.Errorf("got %+v, want the alert", e)
	}
}

func TestBadTokensChangeNothing(t *testing.T) {
	t.Parallel()
	n := alone(t)
	for _, tokens := range [][]Token{nil, {{}}, {{Secret: "hush hush"}}, {{Secret: "hush", Admin: true}, {Secret: "hush"}}} {
		if err := n.api.SetTokens(tokens); err == nil || strings.Contains(err.Error(), "hush") {
			t.Errorf("%d tokens: error %v", len(tokens), err)
		}
	}
	n.want(200, "GET", "/status", "")
}

func TestRateIsLimitedForEachToken(t *testing.T) {
	t.Parallel()
	n := alone(t)
	n.api.tokens.find(readToken).requests = rate.NewLimiter(0, 2)
	n.want(200, "GET", "/status", "", as(readToken)...)
	n.want(200, "GET", "/status", "", as(readToken)...)
	if a := n.want(429, "GET", "/status", "", as(readToken)...); a.header.Get("Retry-After") == "" {
		t.Error("no Retry-After")
	}
	n.want(201, "POST", "/alerts", "")
	n.want(200, "GET", "//healthz", "", as(readToken)...)
}

func TestStreamsAreLimitedForEachToken(t *testing.T) {
	t.Parallel()
	n := alone(t)
	var last *follower
	for range maxStreams {
		last = n.follow("", as(readToken)...)
	}
	n.want(429, "GET", "/events", "", as(readToken)...).has(t, "64 open streams")
	n.want(200, "GET", "/status", "", as(readToken)...)
	n.want(200, "GET", "/events", "")

	_ = last.close()
	places := n.api.tokens.find(readToken).streams
	places <- struct{}{} // goes through once the closed stream has left
	<-places
	n.want(200, "GET", "/events", "", as(readToken)...)
}

func TestChangesAreLoggedWithTheirMaker(t *testing.T) {
	t.Parallel()
	n := alone(t)
	n.want(200, "GET", "/status", "")
	n.want(201, "POST", "/calls", callFire, "X-Forwarded-For", "203.0.113.9")
	n.want(404, "DELETE", "/calls/c%0Aforged", "")
	n.want(200, "PATCH", "/config", `{"organization": "hush"}`)
	n.log.Await(t, "keys=[organization]")
	lines := strings.Split(strings.TrimSpace(n.log.String()), "\n")
	if len(lines) != 3 || strings.Contains(n.log.String(), "hush") {
		t.Fatalf("want three lines and no value:\n%s", n.log)
	}
	for i, want := range []string{"method=POST path=/api/v1/calls status=201 kind=group target=" + fire, "change failed", "PATCH"} {
		if !strings.Contains(lines[i], want) || !strings.Contains(lines[i], `by="dispatch at 127.0.0.1:`) {
			t.Errorf("line %q lacks its maker or %q", lines[i], want)
		}
	}
}

func TestRetriedPOSTStartsNoSecondCall(t *testing.T) {
	t.Parallel()
	annConfig, bobConfig := sidelinkPair(t)
	ann, _ := startNode(t, annConfig), startNode(t, bobConfig)
	const callBob = `{"kind": "private", "target": "sip:bob@example.org"}`
	key := []string{"Idempotency-Key", "k1"}

	ann.want(400, "POST", "/calls", `{}`, key...) // a failure does not use the key up
	var racers sync.WaitGroup
	answers := make([]answer, 8)
	for i := range answers {
		racers.Go(func() { answers[i] = ann.do("POST", "/calls", callBob, key...) })
	}
	racers.Wait()
	ann.want(204, "DELETE", "/calls/c1", "")
	ann.awaitCall("c1", ended)
	answers = append(answers, ann.do("POST", "/calls", callBob, key...))

	replayed := 0
	for _, a := range answers {
		if a.status != 201 || string(a.body) != string(answers[0].body) || a.header.Get("Location") != v1+"/calls/c1" {
			t.Errorf("%d %s differs from %s", a.status, a.body, answers[0].body)
		}
		if a.header.Get("Idempotent-Replayed") == "true" {
			replayed++
		}
	}
	if calls := len(ann.client.Calls()) + len(ann.client.History()); calls != 1 || replayed != len(answers)-1 {
		t.Errorf("%d calls, %d of %d replies replayed", calls, replayed, len(answers))
	}
	ann.want(422, "POST", "/calls", callFire, key...)
	ann.want(400, "POST", "/calls", callFire, "Idempotency-Key", strings.Repeat("k", maxKeyLength+1))
	var second mcptt.Call
	ann.want(201, "POST", "/calls", callFire, "Idempotency-Key", "k2").into(t, &second)
	if second.ID != "c2" {
		t.Errorf("a new key gave call %s", second.ID)
	}
}

func TestKeysAreBoundedAndExpire(t *testing.T) {
	t.Parallel()
	var cache replayCache
	for i := range 2 * keysKept {
		cache.claim(&attempt{key: fmt.Sprint(i)})
	}
	if len(cache.attempts) != keysKept {
		t.Errorf("%d keys kept", len(cache.attempts))
	}
	late := &attempt{key: cache.attempts[0].key, at: cache.attempts[0].at.Add(keyLifetime + 1)}
	if cache.claim(late) != late || len(cache.attempts) != 1 {
		t.Errorf("%d keys outlived their lifetime", len(cache.attempts)-1)
	}
}

func TestTokenNeverShowsItsSecret(t *testing.T) {
	var shown strings.Builder
	options := Options{Tokens: []Token{{Secret: "hush", Name: "dispatch"}}}
	fmt.Fprintf(&shown, "%v %+v %#v\n", options, options, options)
	slog.New(slog.NewJSONHandler(&shown, nil)).Info("tokens", "all", options.Tokens, "one", options.Tokens[0])
	if strings.Contains(shown.String(), "hush") {
		t.Error(shown.String())
	}
}
