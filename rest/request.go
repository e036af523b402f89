package rest

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"reflect"
	"strconv"
	"strings"
	"time"

	"github.com/labstack/echo/v4"
)

// request is one HTTP request on its way through the API.
type request struct {
	echo.Context
	ctx context.Context
	// holder is nil until a token has been recognised.
	holder             *holder
	admitted, replayed bool
	body               []byte
	// notes are slog pairs that say in the log what a change was.
	notes []any
}

func newRequest(c echo.Context) *request {
	header := c.Response().Header()
	header.Set("Cache-Control", "no-store")
	header.Set("X-Content-Type-Options", "nosniff")
	return &request{Context: c, ctx: c.Request().Context()}
}

func (r *request) note(pairs ...any) { r.notes = append(r.notes, pairs...) }

// who names the caller by token, client certificate and address. Forwarding
// headers are ignored, since the caller chooses them.
func (r *request) who() string {
	name := "nobody"
	if r.holder != nil {
		name = r.holder.name
	}
	if state := r.Request().TLS; state != nil && len(state.VerifiedChains) > 0 {
		name += " (" + state.VerifiedChains[0][0].Subject.String() + ")"
	}
	return name + " at " + r.Request().RemoteAddr
}

// created answers 201 with a new member of the collection that was posted to.
func (r *request) created(id string, body any) reply {
	r.note("id", id)
	return reply{status: http.StatusCreated, body: body, location: r.Request().URL.EscapedPath() + "/" + id}
}

func (r *request) spareFromTimeouts() {
	control := http.NewResponseController(r.Response().Writer)
	_ = control.SetReadDeadline(time.Time{})
	_ = control.SetWriteDeadline(time.Time{})
}

// readBody never looks at Content-Type, because curl labels everything a form.
func (r *request) readBody(limit int64) error {
	tooLarge := problemf(http.StatusRequestEntityTooLarge, codeTooLarge,
		"the body is over this route's limit of %d KiB", limit>>10)
	if r.Request().ContentLength > limit {
		return tooLarge
	}
	var err error
	r.body, err = io.ReadAll(io.LimitReader(r.Request().Body, limit+1))
	if err != nil {
		return invalid("the body did not arrive whole: %v", err)
	}
	if int64(len(r.body)) > limit {
		return tooLarge
	}
	return nil
}

// decode reads the body into the struct that v points to. No body is an empty object.
func (r *request) decode(v any) error { return decodeJSON(r.body, v) }

func decodeJSON(data []byte, v any) error {
	data = bytes.TrimSpace(bytes.TrimPrefix(data, []byte("\ufeff")))
	if len(data) == 0 {
		return nil
	}
	decoder := json.NewDecoder(bytes.NewReader(data))
	decoder.DisallowUnknownFields()
	err := decoder.Decode(v)
	if err == nil {
		if decoder.InputOffset() < int64(len(data)) {
			return invalid("there is more after the JSON object; send one object")
		}
		return nil
	}
	if p, ok := errors.AsType[*problem](err); ok {
		return p
	}
	if wrong, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
		if wrong.Field == "" {
			return invalid("the body must be a JSON object; %s", fieldsOf(v))
		}
		return invalid("%s must be a %s, not a JSON %s", wrong.Field, wrong.Type.Kind(), clip(wrong.Value))
	}
	// Package json has no type for this error.
	if name, ok := strings.CutPrefix(err.Error(), "json: unknown field "); ok {
		return invalid("unknown field %s; %s", clip(name), fieldsOf(v))
	}
	return invalid("the body is not JSON (%v); in a shell, put it in single quotes", err)
}

func fieldsOf(v any) string {
	var names []string
	for field := range reflect.TypeOf(v).Elem().Fields() {
		if name, _, _ := strings.Cut(field.Tag.Get("json"), ","); name != "" && name != "-" {
			names = append(names, name)
		}
	}
	if names == nil {
		return "this route takes no fields"
	}
	return "the fields are " + strings.Join(names, ", ")
}

// flag reads a boolean query parameter, which is true when it stands bare.
func (r *request) flag(name string) (bool, error) {
	if !r.QueryParams().Has(name) {
		return false, nil
	}
	text := r.QueryParam(name)
	if text == "" {
		return true, nil
	}
	value, err := strconv.ParseBool(text)
	if err != nil {
		return false, invalid("%s must be true or false, not %q", name, clip(text))
	}
	return value, nil
}

// duration is a positive time span with its unit, as in the settings.
type duration time.Duration

func (d *duration) UnmarshalJSON(data []byte) error {
	if string(data) == "null" {
		return nil
	}
	parsed, err := parseDuration(strings.Trim(string(data), `"`))
	*d = duration(parsed)
	return err
}

func parseDuration(text string) (time.Duration, error) {
	d, err := time.ParseDuration(text)
	if err != nil || d <= 0 {
		return 0, invalid(`%q is not a positive duration with a unit, such as "10s" or "500ms"`, clip(text))
	}
	return d, nil
}

// clip shortens a caller's text for a log line or an error.
func clip(text string) string {
	const limit = 200
	if len(text) <= limit {
		return text
	}
	return fmt.Sprintf("%.*s…", limit, text)
}
