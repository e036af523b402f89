package rest

import (
	_ "embed"
	"net/http"

	"github.com/mcptt-go/mcptt"
	"github.com/mcptt-go/mcptt/internal/buildinfo"
)

//go:embed openapi.yaml
var openAPI []byte

var version = buildinfo.Read().Version

type probe struct {
	Status string `json:"status"`
}

func (a *API) health(*request) (reply, error) {
	select {
	case <-a.client.Done():
		return reply{}, problemf(http.StatusServiceUnavailable, codeUnavailable, "the client has stopped")
	default:
		return ok(probe{"ok"}), nil
	}
}

// readiness gives no reason, since anyone may ask.
func (a *API) readiness(*request) (reply, error) {
	if !a.client.Status().Ready {
		return reply{}, problemf(http.StatusServiceUnavailable, codeUnavailable,
			"no network can take a call; %s/status says why", v1)
	}
	return ok(probe{"ok"}), nil
}

func (a *API) metrics(r *request) (reply, error) {
	if a.opts.Metrics == nil {
		return reply{}, problemf(http.StatusNotFound, codeNotFound, "this host serves no metrics here")
	}
	a.opts.Metrics.ServeHTTP(r.Response(), r.uncompressed())
	return reply{}, nil
}

func (a *API) description(r *request) (reply, error) {
	_ = r.Blob(http.StatusOK, "application/yaml", openAPI)
	return reply{}, nil
}

func (a *API) status(*request) (reply, error) {
	return ok(struct {
		mcptt.Status
		Version string `json:"version"`
	}{a.client.Status(), version}), nil
}

func (a *API) setMode(r *request) (reply, error) {
	var body struct {
		Mode mcptt.Mode `json:"mode"`
	}
	if err := r.decode(&body); err != nil {
		return reply{}, err
	}
	if body.Mode == "" {
		return reply{}, invalid(`mode is missing; send {"mode": "auto"}, "on-network" or "off-network"`)
	}
	r.note("mode", clip(string(body.Mode)))
	if err := a.client.SetMode(body.Mode, r.who()); err != nil {
		return reply{}, err
	}
	return a.status(r)
}

func (a *API) directory(*request) (reply, error) { return ok(a.client.Directory()), nil }

func (a *API) sessions(*request) (reply, error) { return list(a.client.Sessions()), nil }

func (a *API) session(r *request) (reply, error) {
	return member(r, "session", a.client.Sessions(), func(s mcptt.Session) string { return string(s.ID) })
}

func (a *API) openSession(r *request) (reply, error) {
	if err := r.decode(&struct{}{}); err != nil {
		return reply{}, err
	}
	session, err := a.client.OpenSession()
	if err != nil {
		return reply{}, err
	}
	return r.created(string(session.ID), session), nil
}

func (a *API) closeSession(r *request) (reply, error) {
	return noContent, a.client.CloseSession(mcptt.SessionID(r.Param("id")))
}

// member answers with the item that the path names.
func member[T any](r *request, what string, items []T, idOf func(T) string) (reply, error) {
	for _, item := range items {
		if idOf(item) == r.Param("id") {
			return ok(item), nil
		}
	}
	return reply{}, problemf(http.StatusNotFound, codeNotFound, "there is no %s %q", what, clip(r.Param("id")))
}
