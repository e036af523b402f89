package core

import "errors"

// The classes of error that an action can meet. Each is wrapped with its cause
// and its cure.
var (
	ErrInvalid      = errors.New("invalid request")
	ErrNotFound     = errors.New("not found")
	ErrNotPermitted = errors.New("not permitted")
	ErrWrongState   = errors.New("not possible now")
	ErrUnavailable  = errors.New("network unavailable")
	ErrLimit        = errors.New("limit reached")
)
