package rest

import (
	"context"
	"errors"
	"net/http"
	"slices"
	"strings"

	"github.com/labstack/echo/v4"
)

// How the routes get on with a host's middleware.

// Lasts reports whether a request is for a route that stays open: the event stream, the
// voice WebSocket or a call's audio. It is the Skipper for a host's middleware that holds
// a response back until it is whole, as echo's Timeout does.
func Lasts(c echo.Context) bool {
	return slices.ContainsFunc(routes, func(rt route) bool {
		return rt.holds != 0 && rt.method == c.Request().Method && strings.HasSuffix(c.Path(), rt.echoPath())
	})
}

// innermost returns the server's own writer, if every middleware lets it be found.
func innermost(w http.ResponseWriter) http.ResponseWriter {
	for {
		wrapper, wraps := w.(interface{ Unwrap() http.ResponseWriter })
		if !wraps {
			return w
		}
		w = wrapper.Unwrap()
	}
}

// outlast frees a long request from a host's deadline, which would cut speech short. cancel
// ends the request, and is also called when the caller leaves.
func (r *request) outlast() (cancel context.CancelFunc, err error) {
	hosts := r.ctx
	if _, timed := hosts.Deadline(); !timed {
		r.ctx, cancel = context.WithCancel(hosts)
		return cancel, nil
	}
	// Once the deadline has passed, the host's context can no longer say that the caller has left.
	writer, reached := innermost(r.Response()).(http.CloseNotifier) //nolint:staticcheck // see above
	if !reached {
		return nil, problemf(http.StatusInternalServerError, codeInternal,
			"the host's time-out middleware holds this route's reply back; give it rest.Lasts as its Skipper")
	}
	ctx, cancel := context.WithCancel(context.WithoutCancel(hosts))
	go func(left <-chan bool) {
		defer cancel()
		select {
		case <-hosts.Done():
			if !errors.Is(hosts.Err(), context.DeadlineExceeded) {
				return
			}
		case <-ctx.Done():
		}
		select {
		case <-left:
		case <-ctx.Done():
		}
	}(writer.CloseNotify())
	r.ctx = ctx
	return cancel, nil
}

// uncompressed is the request for a handler that could compress its reply, which it must
// not where the host does.
func (r *request) uncompressed() *http.Request {
	if !slices.Contains(r.Response().Header().Values(echo.HeaderVary), echo.HeaderAcceptEncoding) {
		return r.Request()
	}
	plain := r.Request().Clone(r.ctx)
	plain.Header.Del(echo.HeaderAcceptEncoding)
	return plain
}
