package rest

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"io"
	"log/slog"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/labstack/echo/v4"
)

// reply is what a handler answers. The zero reply means that it has written
// the response itself.
type reply struct {
	status   int
	body     any
	location string
	etag     string
}

func ok(body any) reply { return reply{status: http.StatusOK, body: body} }

var noContent = reply{status: http.StatusNoContent}

// list answers with items, which is never null.
func list[T any](items []T) reply {
	return ok(struct {
		Items []T `json:"items"`
	}{append([]T{}, items...)})
}

// serve wraps a route in everything that all routes share.
func (a *API) serve(rt route) echo.HandlerFunc {
	return func(c echo.Context) error {
		r := newRequest(c)
		rep, err := a.admitAndHandle(rt, r)
		switch {
		case err != nil:
			writeProblem(c, err)
		case rep.status != 0:
			rep.write(c)
		}
		a.audit(rt, r, err)
		return nil
	}
}

func (a *API) admitAndHandle(rt route, r *request) (reply, error) {
	if rt.access == anyone {
		return rt.handle(a, r)
	}
	if err := a.admit(rt, r); err != nil {
		return reply{}, err
	}
	if rt.holds != 0 {
		leave, err := r.holder.enter(rt.holds)
		if err != nil {
			return reply{}, err
		}
		defer leave()
		cancel, err := r.outlast()
		if err != nil {
			return reply{}, err
		}
		defer cancel()
		// A long request ends with its token, and so with the API.
		defer context.AfterFunc(r.holder.valid, cancel)()
	}
	if err := checkQuery(rt, r); err != nil {
		return reply{}, err
	}
	if rt.changes() {
		if err := r.readBody(cmp.Or(rt.maxBody, maxJSON)); err != nil {
			return reply{}, err
		}
	}
	handle := func() (reply, error) { return rt.handle(a, r) }
	if key := r.Request().Header.Get("Idempotency-Key"); key != "" && rt.method == post {
		return a.replays.once(r, key, handle)
	}
	return handle()
}

// checkQuery refuses unknown parameters: a misspelt dry_run must not apply a change.
func checkQuery(rt route, r *request) error {
	if !rt.versioned() {
		return nil
	}
	// Echo passes over a pair that it cannot read.
	query, err := url.ParseQuery(r.Request().URL.RawQuery)
	if err != nil {
		return invalid("the query cannot be read: %s", clip(err.Error()))
	}
	for name := range query {
		if !slices.Contains(rt.query, name) {
			return invalid("unknown query parameter %q; this route takes %s",
				clip(name), cmp.Or(strings.Join(rt.query, ", "), "none"))
		}
	}
	return nil
}

// serveUnrouted answers 404 or 405 for what no route took below base. Echo would
// leave both to the host's error handler.
func (a *API) serveUnrouted(base string) echo.HandlerFunc {
	return a.serve(route{method: get, access: readers, handle: func(_ *API, r *request) (reply, error) {
		path := base + r.Param("*")
		var allowed []string
		for _, rt := range routes {
			if rt.matches(path) {
				allowed = append(allowed, rt.methods()...)
			}
		}
		if allowed == nil {
			return reply{}, problemf(http.StatusNotFound, codeNotFound,
				"there is no route %s; %s/openapi.yaml lists them", clip(path), v1)
		}
		allow := strings.Join(allowed, ", ")
		r.Response().Header().Set("Allow", allow)
		return reply{}, problemf(http.StatusMethodNotAllowed, codeMethod, "%s takes %s", clip(path), allow)
	}})
}

// audit logs every change, and a bounded sample of the requests turned away.
func (a *API) audit(rt route, r *request, err error) {
	level, message := slog.LevelInfo, "change"
	switch {
	case !r.admitted && rt.access != anyone:
		if !a.refusalLog.Allow() {
			return
		}
		level, message = slog.LevelWarn, "request refused"
	case !rt.changes() || r.replayed:
		return
	case err != nil:
		message = "change failed"
	}
	attrs := append([]any{
		"by", r.who(), "method", clip(r.Request().Method), "path", clip(r.Request().URL.Path),
		"status", r.Response().Status,
	}, r.notes...)
	a.log.Log(r.ctx, level, message, attrs...)
}

func (rep reply) write(c echo.Context) {
	header := c.Response().Header()
	if rep.location != "" {
		header.Set("Location", rep.location)
	}
	if rep.etag != "" {
		header.Set("ETag", rep.etag)
	}
	if rep.body == nil {
		c.Response().WriteHeader(rep.status)
		return
	}
	writeJSON(c, rep.status, "application/json", rep.body)
}

// writeJSON goes round c.JSON, whose serializer is the host's to replace.
func writeJSON(c echo.Context, status int, contentType string, body any) {
	data, err := json.Marshal(body)
	if err != nil {
		writeProblem(c, err)
		return
	}
	// A failed write means that the caller has gone: there is nobody to tell.
	_ = c.Blob(status, contentType, append(data, '\n'))
}

// writeTimeout is how long a stream waits for a reader that has stopped reading.
const writeTimeout = 10 * time.Second

// stream is a response that outlives the server's time-outs. Each write is
// flushed and has a deadline of its own.
type stream struct {
	w       io.Writer
	control *http.ResponseController
}

func openStream(r *request, contentType string) stream {
	r.spareFromTimeouts()
	header := r.Response().Header()
	header.Set("Content-Type", contentType)
	header.Set("X-Accel-Buffering", "no") // nginx would hold the stream back
	r.Response().WriteHeader(http.StatusOK)
	return stream{r.Response(), http.NewResponseController(r.Response().Writer)}
}

func (s stream) Write(data []byte) (int, error) {
	_ = s.control.SetWriteDeadline(time.Now().Add(writeTimeout))
	n, err := s.w.Write(data)
	if err == nil {
		err = s.control.Flush()
	}
	if errors.Is(err, http.ErrNotSupported) {
		err = nil
	}
	// Under HTTP/2 a deadline that passes ends even an idle stream.
	_ = s.control.SetWriteDeadline(time.Time{})
	return n, err
}
