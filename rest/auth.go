package rest

import (
	"cmp"
	"context"
	"crypto/sha256"
	"crypto/subtle"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync"

	"golang.org/x/time/rate"

	"github.com/mcptt-go/mcptt"
)

// Token is a bearer token and what it may do.
type Token struct {
	// Secret is what callers send after "Bearer": printable ASCII with no space.
	// It prints, logs and marshals as a mask.
	Secret mcptt.Secret
	// Admin allows changes, audio and the trace. Without it the token only reads.
	Admin bool
	// Name stands for the token in the log. The default is "admin" or "read-only".
	Name string
}

// String leaves the secret out.
func (t Token) String() string {
	if t.Admin {
		return cmp.Or(t.Name, string(admins))
	}
	return cmp.Or(t.Name, string(readers))
}

// digest stands for a secret. Digests have one length, so comparing them in
// constant time does not even give away the secret's.
type digest = [sha256.Size]byte

// grant is a Token as it is kept.
type grant struct {
	digest digest
	admin  bool
	name   string
}

// holder is a token in force, with its share of the limits.
type holder struct {
	grant
	requests          *rate.Limiter
	streams, speeches chan struct{}
	// valid is done once the token is withdrawn.
	valid    context.Context
	withdraw context.CancelFunc
}

type keyring struct {
	mu      sync.RWMutex
	holders []*holder
}

// SetTokens replaces all tokens at once. Streams that were opened with a token
// that is no longer among them end. On an error nothing changes.
func (a *API) SetTokens(tokens []Token) error {
	grants, err := grantsOf(tokens)
	if err != nil {
		return err
	}
	a.tokens.mu.Lock()
	defer a.tokens.mu.Unlock()
	var next []*holder
	for _, old := range a.tokens.holders {
		if i := slices.Index(grants, old.grant); i >= 0 {
			next, grants = append(next, old), slices.Delete(grants, i, i+1)
		} else {
			old.withdraw()
		}
	}
	for _, g := range grants {
		h := &holder{
			grant:    g,
			requests: rate.NewLimiter(requestsPerSecond, requestBurst),
			streams:  make(chan struct{}, maxStreams),
			speeches: make(chan struct{}, maxSpeeches),
		}
		h.valid, h.withdraw = context.WithCancel(a.open)
		next = append(next, h)
	}
	a.tokens.holders = next
	return nil
}

func grantsOf(tokens []Token) ([]grant, error) {
	if len(tokens) == 0 {
		return nil, errors.New("the API needs at least one token")
	}
	var grants []grant
	for _, t := range tokens {
		if t.Secret == "" || strings.ContainsFunc(string(t.Secret), func(r rune) bool { return r <= ' ' || r > '~' }) {
			return nil, fmt.Errorf("the token %q must be printable ASCII with no space, and not empty", t)
		}
		g := grant{sha256.Sum256([]byte(t.Secret)), t.Admin, t.String()}
		if i := slices.IndexFunc(grants, func(other grant) bool { return other.digest == g.digest }); i >= 0 {
			return nil, fmt.Errorf("the tokens %q and %q are the same; give each its own", grants[i].name, t)
		}
		grants = append(grants, g)
	}
	return grants, nil
}

// find compares with every token, so that the time taken tells nothing.
func (k *keyring) find(secret string) (found *holder) {
	offered := sha256.Sum256([]byte(secret))
	k.mu.RLock()
	defer k.mu.RUnlock()
	for _, h := range k.holders {
		if subtle.ConstantTimeCompare(offered[:], h.digest[:]) == 1 {
			found = h
		}
	}
	return found
}

// admit checks a request's token, its rate and its right to the route.
func (a *API) admit(rt route, r *request) error {
	secret := bearer(r.Request())
	if secret == "" && rt.webSocket {
		secret = subprotocolToken(r.Request())
	}
	if secret == "" {
		return problemf(http.StatusUnauthorized, codeUnauthenticated,
			`send the header "Authorization: Bearer TOKEN"; the daemon's log names its token file`)
	}
	if r.holder = a.tokens.find(secret); r.holder == nil {
		return problemf(http.StatusUnauthorized, codeUnauthenticated, "the token is not one of this client's")
	}
	if err := r.holder.spend(); err != nil {
		return err
	}
	if rt.access == admins && !r.holder.admin {
		return problemf(http.StatusForbidden, codeReadOnly, "the token is read-only, and this route needs an admin token")
	}
	r.admitted = true
	return nil
}

func bearer(r *http.Request) string {
	scheme, secret, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	if !strings.EqualFold(scheme, "Bearer") {
		return ""
	}
	return strings.TrimSpace(secret)
}

// spend counts one request against the token's rate.
func (h *holder) spend() error {
	if h.requests.Allow() {
		return nil
	}
	return problemf(http.StatusTooManyRequests, codeLimit,
		"more than %d requests a second with this token; follow %s/events instead of polling", requestsPerSecond, v1)
}

// enter takes one of the token's places for a long request.
func (h *holder) enter(kind hold) (leave func(), err error) {
	places, what := h.streams, "open streams"
	if kind == holdsSpeech {
		places, what = h.speeches, "WAV files being spoken"
	}
	select {
	case places <- struct{}{}:
		return func() { <-places }, nil
	default:
		return nil, problemf(http.StatusTooManyRequests, codeLimit,
			"this token already has %d %s; let one end first", cap(places), what)
	}
}
