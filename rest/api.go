// Package rest manages one mcptt.Client over HTTP. openapi.yaml, which the API
// serves itself, describes every route; docs/api.md is the manual.
//
// An API is an http.Handler, and can also be mounted on a host's own echo.
package rest

import (
	"context"
	"log/slog"
	"net/http"
	"strings"
	"sync"
	"time"

	"github.com/labstack/echo/v4"
	"golang.org/x/time/rate"

	"github.com/mcptt-go/mcptt"
)

// Options configures an API. Only Tokens is required.
type Options struct {
	// Tokens are the bearer tokens that open the API.
	Tokens []Token
	// Metrics serves /metrics, behind the tokens. Without it that route is 404.
	Metrics http.Handler
	// Logger hears of every change and who made it. The default is slog.Default.
	Logger *slog.Logger
	// Origins are the hosts, other than the API's own, whose pages may open the
	// voice WebSocket, as path.Match patterns such as "*.example.org".
	Origins []string
	// OwnMicrophone says that the host feeds every press from its own microphone.
	// The voice WebSocket then ignores the page's, which would garble it.
	OwnMicrophone bool
}

// The limits. Those on requests, streams and speeches hold for each token
// apart, so that a runaway dashboard cannot lock out the dispatcher.
const (
	requestsPerSecond = 500
	requestBurst      = 2000
	maxStreams        = 64
	maxSpeeches       = 4

	maxJSON     = 64 << 10
	maxDocument = 4 << 20
	maxWAV      = 32 << 20
)

// API is the REST API of one client.
type API struct {
	client *mcptt.Client
	opts   Options
	log    *slog.Logger
	// refusalLog bounds the log lines that someone without a token can cause.
	refusalLog *rate.Limiter

	tokens  keyring
	replays replayCache
	journal *journal
	trace   trace

	handler func() http.Handler
	// open is done once the API or its client is closed.
	open  context.Context
	close context.CancelFunc
}

// New makes the API of a client. Call it before the client's Start, so that the
// event stream and the trace hold everything from the beginning.
func New(client *mcptt.Client, opts Options) (*API, error) {
	a := &API{
		client:     client,
		opts:       opts,
		log:        opts.Logger,
		refusalLog: rate.NewLimiter(rate.Every(time.Second), 10),
		journal:    newJournal(),
	}
	if a.log == nil {
		a.log = slog.Default()
	}
	a.open, a.close = context.WithCancel(context.Background())
	if err := a.SetTokens(opts.Tokens); err != nil {
		a.close()
		return nil, err
	}
	a.handler = sync.OnceValue(a.ownEcho)

	stopObserving := client.Observe(a.record, eventTypes...)
	go func() {
		select {
		case <-client.Done():
			a.close()
		case <-a.open.Done():
		}
		stopObserving()
	}()
	return a, nil
}

func (a *API) record(e mcptt.Event) {
	if e.Message != nil {
		a.trace.add(e)
		// Only the trace, which counts bytes, may keep the wire form alive.
		message := *e.Message
		message.Wire = nil
		e.Message = &message
	}
	a.journal.add(e)
}

// Close ends every open stream, which http.Server.Shutdown would wait for in
// vain. It leaves the client running. Closing the client closes the API too.
func (a *API) Close() { a.close() }

// Mount adds /healthz, /readyz, /metrics and /api/v1 to a group of the host's
// echo: e.Group("") for the root, or e.Group("/ptt") for a prefix. The routes
// write their own errors, so the host's error handler, middleware and other
// paths stay as they are.
func (a *API) Mount(g *echo.Group) {
	for _, rt := range routes {
		handler := a.serve(rt)
		for _, method := range rt.methods() {
			g.Add(method, rt.echoPath(), handler)
		}
		// Echo looks no further than a wildcard, so that needs a fallback of its own.
		if base, wild := strings.CutSuffix(rt.echoPath(), "*"); wild || !rt.versioned() {
			g.RouteNotFound(rt.echoPath(), a.serveUnrouted(base))
		}
	}
	g.RouteNotFound(v1+"/*", a.serveUnrouted(v1+"/"))
}

// ServeHTTP serves the API at the root, for a host that does not use echo.
func (a *API) ServeHTTP(w http.ResponseWriter, r *http.Request) { a.handler().ServeHTTP(w, r) }

func (a *API) ownEcho() http.Handler {
	e := echo.New()
	a.Mount(e.Group(""))
	e.RouteNotFound("/*", a.serveUnrouted("/"))
	return e
}
