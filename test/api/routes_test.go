package api

import (
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"

	"github.com/getkin/kin-openapi/openapi3"
	"github.com/labstack/echo/v4"
)

func TestDescriptionIsValidAndKeepsItsRules(t *testing.T) {
	t.Parallel()
	doc, err := openapi3.NewLoader().LoadFromFile(description)
	check(t, err)
	check(t, doc.Validate(t.Context()))
	for path, item := range doc.Paths.Map() {
		for method, op := range item.Operations() {
			if open := op.Security != nil && len(*op.Security) == 0; open != (op.Extensions["x-access"] == "open") {
				t.Errorf("%s %s: security and x-access disagree", method, path)
			}
			if idempotent := op.Parameters.GetByInAndName("header", "Idempotency-Key") != nil; idempotent != (method == "POST") {
				t.Errorf("%s %s: exactly the POSTs take an Idempotency-Key", method, path)
			}
		}
	}
}

// The rule is stated here afresh, so that a slip in the route table cannot hide.
func TestEveryRouteWithEveryToken(t *testing.T) {
	simulate(t, func(t *testing.T) {
		n := alone(t)
		open := []string{"/healthz", "/readyz"}
		adminReads := []string{v1 + "/trace.pcapng", v1 + "/calls/{id}/audio", v1 + "/voice", v1 + "/location"}
		example := strings.NewReplacer("{id}", "x1", "{path}", "OffNetwork/Timers/TFG1")
		before := n.want(200, "GET", "/config", "").header.Get("ETag")

		for path, item := range spec().Paths.Map() {
			for method := range item.Operations() {
				try := func(authorization string) answer {
					return n.do(method, "/"+example.Replace(path), callFire, "Authorization", authorization)
				}
				for _, bad := range []string{"", "Bearer", "Bearer wrong", "Bearer " + adminToken[1:], "Bearer " + adminToken + "x", "Basic " + adminToken, adminToken} {
					a := try(bad)
					if slices.Contains(open, path) {
						if a.status != 200 {
							t.Errorf("%s %s with %q: %d, want 200", method, path, bad, a.status)
						}
					} else if a.status != 401 || a.header.Get("WWW-Authenticate") == "" {
						t.Errorf("%s %s with %q: %d, want 401 with a challenge", method, path, bad, a.status)
					}
				}
				want := 200
				switch {
				case method != "GET" || slices.Contains(adminReads, path):
					want = 403
				case strings.Contains(path, "{id}"):
					want = 404
				}
				if a := try("bearer " + readToken); a.status != want {
					t.Errorf("%s %s with the read-only token: %d, want %d", method, path, a.status, want)
				}
			}
		}
		after := n.want(200, "GET", "/config", "").header.Get("ETag")
		if len(n.client.Calls())+len(n.client.Alerts()) > 0 || after != before {
			t.Error("a refused request changed the client")
		}
		n.want(401, "GET", "/status?access_token="+adminToken, "", "Authorization", "")
		if log := n.log.String(); strings.Contains(log, "secret-of-the-tests") || strings.Count(log, "request refused") > 50 {
			t.Errorf("the log holds a token, or a line for every refusal:\n%s", log)
		}
	})
}

func TestBadRequestsGetAProblemWithTheCure(t *testing.T) {
	simulate(t, func(t *testing.T) {
		n := alone(t)
		for _, c := range []struct {
			status             int
			method, path, body string
			hint               string
		}{
			{404, "GET", "/nothing", "", "openapi.yaml"},
			{404, "GET", "//nothing", "", "no route /nothing"},
			{404, "GET", "/calls/c9", "", "c9"},
			{404, "GET", "/calls//audio", "", "no "},
			{404, "GET", "/alerts/a9", "", "no alert"},
			{404, "GET", "/mo/OffNetwork/Timers/TFG99", "", "TFG99"},
			{405, "DELETE", "/status", "", "takes GET, HEAD"},
			{405, "POST", "/calls/c1/ptt", "", "takes PUT, DELETE"},
			{405, "PUT", "/calls/c1", "", "takes GET, HEAD, DELETE"},
			{405, "POST", "/mo/OffNetwork/Timers/TFG1", "", "PUT"},
			{405, "POST", "//healthz", "", "takes GET"},
			{400, "POST", "/calls", `{"kind": "group", "traget": "x"}`, `traget\"; the fields are kind, target, network`},
			{400, "POST", "/calls", `{kind: group}`, "single quotes"},
			{400, "POST", "/calls", `{"kind": "group"`, "not JSON"},
			{400, "POST", "/calls", `[]`, "must be a JSON object"},
			{400, "POST", "/calls", `{"talk": "yes"}`, "talk must be a bool"},
			{400, "POST", "/calls", callFire + callFire, "send one object"},
			{400, "POST", "/calls", "", "kind"},
			{400, "POST", "/sessions", `{"count": 2}`, "takes no fields"},
			{400, "PUT", "/mode", `{}`, "mode is missing"},
			{400, "PUT", "/mode", `{"mode": "sideways"}`, "off-network"},
			{400, "PUT", "/calls/c1/priority", ``, "priority is missing"},
			{400, "PUT", "/calls/c1/ptt", `{"lease": 5}`, "with a unit"},
			{400, "PUT", "/calls/c1/ptt", `{"lease": "-1s"}`, "positive"},
			{400, "PUT", "/calls/c1/ptt", `{"lease": "1h"}`, "at most"},
			{400, "POST", "/calls/c1/audio", "not a sound", "--data-binary"},
			{400, "GET", "/calls/c1/audio?duration=5", "", "with a unit"},
			{400, "GET", "/events?types=calls", "", "choose from"},
			{400, "PATCH", "/config?dry-run=true", `{"answer": "manual"}`, "takes dry_run"},
			{400, "PATCH", "/config?dry_run=true;", `{"answer": "manual"}`, "query"},
			{400, "PATCH", "/config?dry_run=maybe", `{"answer": "manual"}`, "true or false"},
			{400, "PATCH", "/config", `{"timers": {"TFG4": "1h"}}`, `"key":"timers.TFG4"`},
			{400, "PATCH", "/config", `{"audio": {"capture": ["true"]}}`, "audio"},
			{400, "PUT", "/mo/OffNetwork/Timers/TFG1", `{}`, "value is missing"},
			{400, "POST", "/config/documents", `<html/>`, "html"},
			{400, "POST", "/keys", `<html/>`, "invalid"},
			{409, "POST", "/sessions", "", "onnet"},
			{413, "POST", "/calls", strings.Repeat(" ", maxJSON+1), "64 KiB"},
		} {
			if a := n.do(c.method, c.path, c.body); a.status != c.status || !strings.Contains(string(a.body), c.hint) {
				t.Errorf("%s %s: %d %s\nwant %d with %q", c.method, c.path, a.status, a.body, c.status, c.hint)
			} else if c.status == 405 && a.header.Get("Allow") == "" {
				t.Errorf("%s %s: no Allow header", c.method, c.path)
			}
		}
		if answer := n.client.Settings().Config().Answer; answer != "automatic" {
			t.Errorf("a refused patch set answer to %s", answer)
		}
	})
}

func TestBodyOfUnknownLengthIsLimited(t *testing.T) {
	simulate(t, func(t *testing.T) {
		req := httptest.NewRequest(http.MethodPost, v1+"/calls", io.MultiReader(strings.NewReader(strings.Repeat(" ", maxJSON+1))))
		req.Header.Set("Authorization", "Bearer "+adminToken)
		got := httptest.NewRecorder()
		alone(t).api.ServeHTTP(got, req)
		if got.Code != 413 {
			t.Errorf("status %d, want 413", got.Code)
		}
	})
}

func TestMountLeavesTheHostAlone(t *testing.T) {
	simulate(t, func(t *testing.T) {
		ann, bob := pair(t, sidelinkOnly)
		e := echo.New()
		e.HTTPErrorHandler = func(_ error, c echo.Context) { _ = c.String(http.StatusTeapot, "the host's") }
		e.Use(func(next echo.HandlerFunc) echo.HandlerFunc {
			return func(c echo.Context) error {
				c.Response().Header().Set("X-Host", "seen")
				return next(c)
			}
		})
		e.GET("/ann/own", func(c echo.Context) error { return c.String(200, "own page") })
		ann.api.Mount(e.Group("/ann"))
		bob.api.Mount(e.Group(""))

		for _, c := range []struct {
			method, path, token string
			status              int
			has                 string
		}{
			{"GET", "/ann/api/v1/status", adminToken, 200, "sip:ann@"},
			{"GET", "/api/v1/status", adminToken, 200, "sip:bob@"},
			{"GET", "/ann/api/v1/mo/OffNetwork/Timers/TFG1", adminToken, 200, "150"},
			{"POST", "/ann/api/v1/alerts", adminToken, 201, "/ann/api/v1/alerts/a1"},
			{"HEAD", "/ann/healthz", "", 200, ""},
			{"GET", "/ann/api/v1/status", "", 401, "unauthenticated"},
			{"GET", "/ann/api/v1/nothing", adminToken, 404, "not-found"},
			{"PUT", "/ann/api/v1/status", adminToken, 405, "method-not-allowed"},
			{"PUT", "/ann/metrics", adminToken, 405, "method-not-allowed"},
			{"GET", "/ann/own", "", 200, "own page"},
			{"GET", "/ann/elsewhere", "", 418, "the host's"},
			{"GET", "/elsewhere", "", 418, "the host's"},
		} {
			req, got := httptest.NewRequest(c.method, c.path, nil), httptest.NewRecorder()
			req.Header.Set("Authorization", "Bearer "+c.token)
			e.ServeHTTP(got, req)
			text := got.Body.String() + got.Header().Get("Location")
			if got.Code != c.status || !strings.Contains(text, c.has) || got.Header().Get("X-Host") != "seen" {
				t.Errorf("%s %s: %d %s %v\nwant %d with %q", c.method, c.path, got.Code, text, got.Header(), c.status, c.has)
			}
		}
	})
}
