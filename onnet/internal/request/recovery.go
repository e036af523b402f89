package request

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/mcptt-go/mcptt/internal/core"
	"github.com/mcptt-go/mcptt/internal/crypto/csk"
	"github.com/mcptt-go/mcptt/internal/sip/sipsec"
	"github.com/mcptt-go/mcptt/internal/sip/sipua"
	"github.com/mcptt-go/mcptt/ptt"
)

const (
	// recoveryWait is how long a request waits to be repeated.
	recoveryWait = 10 * time.Second
	// A server that refuses a key within futileWithin of taking it has not lost it. For
	// quietFor after that, only a call or an alert is worth another.
	futileWithin, quietFor = 5 * time.Second, 5 * time.Minute

	// statusUndecipherable stands in for the response to a request that failed at our own guard.
	statusUndecipherable = 493
)

// Standing is the user's standing with the server.
type Standing interface {
	Authorised() bool
	// OnItsWay reports that service is being obtained, and has not been refused.
	OnItsWay() bool
	// Revalidate gets service again, with a new key.
	Revalidate(now time.Time)
}

// Recovery authorises the user again when the server cannot read our protection, as it
// cannot once it has lost the key. It is used on the loop. Set its exported fields first.
type Recovery struct {
	Account Standing
	Keys    *csk.Holder
	Notice  func(core.Notice)

	running                 bool
	recoveredAt, quietUntil time.Time
	// settled is closed when the user is authorised, or is not going to be.
	settled chan struct{}
}

// LostKey reports that the server could not verify or decrypt the request, or that there
// was no key to send it under.
func (r Result) LostKey() bool {
	return r.warning == Warning(sipsec.WarnIntegrity.Code) || r.warning == Warning(sipsec.WarnDecrypt.Code) || errors.Is(r.Err, csk.ErrNoKey)
}

// guarded returns the reason, if the request or its response failed at our own guard.
func (r Result) guarded() *sipua.GuardError {
	err, _ := errors.AsType[*sipua.GuardError](r.Err)
	return err
}

// failedGuard gives such a request the look of any other refusal.
func failedGuard(err error) Result {
	return Result{Response: sip.NewResponse(statusUndecipherable, "Undecipherable"), Err: err}
}

// authorises reports whether a request is one of those that bring a key, and see to their own refusal.
func authorises(request sipua.Request) bool {
	for _, header := range request.Headers {
		if header.Name() == "Event" && header.Value() == "poc-settings" {
			return true
		}
	}
	return request.Method == sip.REGISTER
}

// placesCall reports whether a request is its call's to repeat, since its session may be gone by then.
func placesCall(dialog *sipua.Dialog, request sipua.Request) bool {
	return request.Method == sip.REFER || request.Method == sip.INVITE && dialog.RemoteTag() == ""
}

func isUrgent(request sipua.Request) bool {
	return request.Method == sip.INVITE || request.Method == sip.REFER || bytes.Contains(request.Body, []byte("<alert-ind "))
}

// refused takes any result, and reports whether its request would fare better under another key.
func (r *Recovery) refused(now time.Time, request sipua.Request, result Result) bool {
	switch {
	case !result.LostKey() || authorises(request):
		return false
	case result.key == nil: // if it was not sent, the first key is being sought already
		return result.guarded() != nil
	case result.key != r.Keys.Current() || !r.Account.Authorised():
		return true
	case now.Sub(r.recoveredAt) < futileWithin:
		if !now.Before(r.quietUntil) {
			err := fmt.Errorf("the server cannot read protected signalling even under a new key; check onnet.protect against its settings: %w", result.Err)
			r.Notice(core.Notice{Kind: ptt.NoticeWarning, Err: err})
		}
		r.quietUntil = now.Add(quietFor)
		return false
	case now.Before(r.quietUntil) && !isUrgent(request):
		return false
	}
	r.running = true
	r.Account.Revalidate(now)
	return true
}

// Review follows every input.
func (r *Recovery) Review() {
	authorised := r.Account.Authorised()
	if !authorised && r.Account.OnItsWay() {
		return
	}
	if r.running && authorised {
		r.recoveredAt = time.Now()
	}
	if r.running = false; r.settled != nil {
		close(r.settled)
		r.settled = nil
	}
}

// recover repeats a refused request, once, under a new key. Call it off the loop.
func (s *Sender) recover(ctx context.Context, dialog *sipua.Dialog, request sipua.Request, refusal Result) Result {
	r := s.Recovery
	var settled chan struct{}
	s.Run.Do(func(now time.Time) {
		if ctx.Err() != nil || !r.refused(now, request, refusal) {
			return
		}
		if r.settled == nil {
			r.settled = make(chan struct{})
		}
		settled = r.settled
	})
	if settled == nil {
		return refusal
	}
	select {
	case <-settled:
	case <-time.After(recoveryWait):
	case <-ctx.Done():
		return Result{Err: fmt.Errorf("%s: %w", request.Method, context.Cause(ctx))}
	}
	if r.Keys.Current() == refusal.key {
		refusal.key = nil // it has been looked into
		return refusal
	}
	return s.transact(ctx, dialog, request)
}
