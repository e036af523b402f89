package rest

import (
	"context"
	"errors"
	"fmt"
	"net/http"

	"github.com/labstack/echo/v4"

	"github.com/mcptt-go/mcptt"
)

// code is the stable name of a class of problem, for programs to switch on.
type code string

const (
	codeInvalid         code = "invalid"
	codeUnauthenticated code = "unauthenticated"
	codeReadOnly        code = "read-only"
	codeNotPermitted    code = "not-permitted"
	codeNotFound        code = "not-found"
	codeMethod          code = "method-not-allowed"
	codeWrongState      code = "wrong-state"
	codeStale           code = "stale"
	codeTooLarge        code = "too-large"
	codeKeyReused       code = "key-reused"
	codeLimit           code = "limit"
	codeUnavailable     code = "unavailable"
	codeNotStored       code = "not-stored"
	codeInternal        code = "internal"
)

// problem is an RFC 9457 problem document.
type problem struct {
	Type   string `json:"type"`
	Title  string `json:"title"`
	Status int    `json:"status"`
	Code   code   `json:"code"`
	Detail string `json:"detail"`
	// Errors names each setting at fault.
	Errors []settingFault `json:"errors,omitempty"`
}

type settingFault struct {
	Key    string `json:"key"`
	Detail string `json:"detail"`
}

// settingFaults walks the whole tree of err, where errors.As stops at the first.
func settingFaults(err error) (faults []settingFault) {
	switch err := err.(type) { //nolint:errorlint // this is the unwrapping
	case *mcptt.SettingError:
		return []settingFault{{err.Key, err.Err.Error()}}
	case interface{ Unwrap() error }:
		return settingFaults(err.Unwrap())
	case interface{ Unwrap() []error }:
		for _, part := range err.Unwrap() {
			faults = append(faults, settingFaults(part)...)
		}
	}
	return faults
}

func (p *problem) Error() string { return p.Detail }

func problemf(status int, c code, format string, args ...any) *problem {
	return &problem{
		Type: "about:blank", Title: http.StatusText(status), Status: status,
		Code: c, Detail: fmt.Sprintf(format, args...),
	}
}

func invalid(format string, args ...any) *problem {
	return problemf(http.StatusBadRequest, codeInvalid, format, args...)
}

var errorClasses = []struct {
	err    error
	status int
	code   code
}{
	{mcptt.ErrStale, http.StatusPreconditionFailed, codeStale},
	{mcptt.ErrNotStored, http.StatusInsufficientStorage, codeNotStored},
	{mcptt.ErrInvalid, http.StatusBadRequest, codeInvalid},
	{mcptt.ErrNotPermitted, http.StatusForbidden, codeNotPermitted},
	{mcptt.ErrNotFound, http.StatusNotFound, codeNotFound},
	{mcptt.ErrWrongState, http.StatusConflict, codeWrongState},
	{mcptt.ErrLimit, http.StatusTooManyRequests, codeLimit},
	{mcptt.ErrUnavailable, http.StatusServiceUnavailable, codeUnavailable},
	{context.Canceled, http.StatusServiceUnavailable, codeUnavailable},
}

func problemOf(err error) *problem {
	if p, ok := errors.AsType[*problem](err); ok {
		return p
	}
	for _, class := range errorClasses {
		if errors.Is(err, class.err) {
			p := problemf(class.status, class.code, "%v", err)
			p.Errors = settingFaults(err)
			return p
		}
	}
	return problemf(http.StatusInternalServerError, codeInternal, "%v", err)
}

func writeProblem(c echo.Context, err error) {
	p := problemOf(err)
	switch p.Status {
	case http.StatusUnauthorized:
		c.Response().Header().Set("WWW-Authenticate", `Bearer realm="mcptt"`)
	case http.StatusTooManyRequests:
		c.Response().Header().Set("Retry-After", "1")
	}
	writeJSON(c, p.Status, "application/problem+json", p)
}
