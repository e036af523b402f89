package request

import (
	"errors"
	"fmt"

	"github.com/emiago/sipgo/sip"

	"github.com/mcptt-go/mcptt/ptt"
)

// Classed returns Err in the class of error that a caller who waits for the result expects.
func (r Result) Classed() error {
	class := ptt.ErrWrongState
	switch status := r.Status(); {
	case r.Err == nil:
		return nil
	case errors.Is(r.Err, ptt.ErrUnavailable):
		return r.Err
	case r.Silent() || r.Forgotten():
		class = ptt.ErrUnavailable
	case status == sip.StatusForbidden:
		class = ptt.ErrNotPermitted
	case status == sip.StatusNotFound:
		class = ptt.ErrNotFound
	case status == sip.StatusBusyHere:
		class = ptt.ErrLimit
	}
	return fmt.Errorf("%w: %w", class, r.Err)
}
