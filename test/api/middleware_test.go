package api

import (
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/coder/websocket"
	"github.com/labstack/echo/v4"
	"github.com/labstack/echo/v4/middleware"

	"github.com/mcptt-go/mcptt"
	"github.com/mcptt-go/mcptt/internal/audio/wav"
	"github.com/mcptt-go/mcptt/metrics"
	"github.com/mcptt-go/mcptt/rest"
)

const hostsTimeout = time.Second

// behind serves the API, with real metrics, on a host that has this middleware.
func (n *node) behind(use ...echo.MiddlewareFunc) {
	api, err := rest.New(n.client.Client, rest.Options{Tokens: testTokens, Metrics: metrics.Handler(n.client.Client)})
	check(n.t, err)
	e := echo.New()
	e.Use(use...)
	api.Mount(e.Group(""))
	n.serve(&http.Server{Handler: e})
}

func bufferingTimeout(skip middleware.Skipper) echo.MiddlewareFunc {
	return middleware.TimeoutWithConfig(middleware.TimeoutConfig{Timeout: hostsTimeout, Skipper: skip}) //nolint:staticcheck // hosts still use it
}

func TestRoutesSurviveAHostsMiddleware(t *testing.T) {
	for name, use := range map[string]func() []echo.MiddlewareFunc{
		"Gzip":           func() []echo.MiddlewareFunc { return []echo.MiddlewareFunc{middleware.Gzip()} },
		"ContextTimeout": func() []echo.MiddlewareFunc { return []echo.MiddlewareFunc{middleware.ContextTimeout(hostsTimeout)} },
		"all": func() []echo.MiddlewareFunc {
			return []echo.MiddlewareFunc{bufferingTimeout(rest.Lasts), middleware.ContextTimeout(hostsTimeout), middleware.Gzip()}
		},
	} {
		t.Run(name, func(t *testing.T) {
			simulate(t, func(t *testing.T) {
				ann, _ := inCall(t)
				ann.behind(use()...)
				ann.want(200, "GET", "//metrics", "").has(t, "# TYPE mcptt_")
				events, page := ann.follow("?types=alert"), ann.page()
				time.Sleep(2 * hostsTimeout)

				page.ask(pressC1, "pressed")
				page.send(websocket.MessageText, `{"type": "release"}`)
				ann.awaitCall("c1", quiet)
				speech := string(wav.AppendPCM(wav.StreamHeader(), tone(100)))
				ann.want(200, "POST", "/calls/c1/audio", speech).has(t, `"seconds":2`)
				ann.want(201, "POST", "/alerts", "")
				if got := events.must(); got.Type != mcptt.EventAlert {
					t.Errorf("got %+v", got)
				}
			})
		})
	}
}

func TestACallerWhoLeavesAfterTheHostsDeadlineFreesItsStream(t *testing.T) {
	simulate(t, func(t *testing.T) {
		ann, _ := inCall(t)
		ann.behind(middleware.ContextTimeout(hostsTimeout))
		for range 100 { // more than a token may hold
			resp := ann.open("GET", "/calls/c1/audio", "")
			if resp.StatusCode != http.StatusOK {
				t.Fatal(resp.Status)
			}
			time.Sleep(hostsTimeout + time.Millisecond)
			check(t, resp.Body.Close())
		}
	})
}

func TestATimeoutThatHoldsRepliesBackIsNamed(t *testing.T) {
	simulate(t, func(t *testing.T) {
		ann, _ := inCall(t)
		ann.behind(bufferingTimeout(nil))
		ann.want(200, "GET", "/status", "")
		for _, route := range []string{"GET /events", "GET /voice", "GET /calls/c1/audio", "POST /calls/c1/audio"} {
			method, path, _ := strings.Cut(route, " ")
			ann.want(500, method, path, "").has(t, "rest.Lasts")
		}
	})
}
