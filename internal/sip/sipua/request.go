package sipua

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/emiago/sipgo/sip"
)

// ErrTimeout means that a request had no final response, or a 2xx no ACK, in time.
var ErrTimeout = errors.New("no answer in time")

// Request is what a request holds beyond its dialog's headers.
type Request struct {
	Method sip.RequestMethod
	// Headers must include Contact, where the method needs one.
	Headers     []sip.Header
	ContentType string
	Body        []byte
	// Provisional, if set, hears each 1xx on the goroutine that called Do.
	Provisional func(*sip.Response)
	// RepeatAfter, if set, has a datagram repeated from then on every RepeatEvery, beside
	// the transaction's own doubling gaps, until any response comes.
	RepeatAfter, RepeatEvery time.Duration
	// Cancel, once closed, has an INVITE cancelled. Do still returns its final
	// response, which may be a 2xx that crossed the CANCEL.
	Cancel <-chan struct{}
	// Forked, if set, is handed each further dialog that a 2xx to an INVITE starts, once
	// that has had its ACK, and the first if its 2xx fails the Guard. It may run on the
	// stack's goroutine, and should send BYE.
	Forked func(*Dialog)

	// sent, if set, is called when the request has left, or could not.
	sent func()
}

// Do sends a request and returns its final response, whatever the status. It
// answers digest challenges, and acknowledges a 2xx to INVITE as often as that
// is repeated. Ending ctx abandons the transaction and sends nothing more. A
// provisional or 2xx response that fails the Guard gives a GuardError; any other
// only loses its body.
func (d *Dialog) Do(ctx context.Context, request Request) (*sip.Response, error) {
	var challenged challengeCount
	for {
		tx, response, err := d.attempt(ctx, request)
		if errors.Is(err, errStreamClosed) { // a kept connection may have been dead already
			tx, response, err = d.attempt(ctx, request)
		}
		if err != nil {
			return nil, fmt.Errorf("%s: %w", request.Method, err)
		}
		switch {
		case request.Method != sip.INVITE:
			tx.Terminate()
		case !response.IsSuccess():
			ack := hopByHop(sip.ACK, tx.request, response.To())
			d.agent.tap(ack, true) // the transaction layer has sent it
			if stack := d.agent.ownStack(); stack != nil && !sip.IsReliable(ack.Transport()) {
				stack.takeOverRefusal(tx, ack)
			}
		}
		if tx.spoilt != nil {
			if response.IsSuccess() && request.Forked != nil && ToTag(tx.request) == "" {
				request.Forked(d)
			}
			return nil, fmt.Errorf("%s: %w", request.Method, tx.spoilt)
		}
		retry, err := d.agent.answerChallenge(ctx, response, &challenged)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", request.Method, err)
		}
		if !retry || isClosed(request.Cancel) {
			return response, nil
		}
	}
}

// attempt runs one transaction.
func (d *Dialog) attempt(ctx context.Context, request Request) (*clientTx, *sip.Response, error) {
	tx, err := d.start(ctx, request)
	if request.sent != nil {
		request.sent()
	}
	if err != nil {
		return nil, nil, err
	}
	if request.Method == sip.INVITE {
		response, err := d.invite(ctx, tx, request)
		return tx, response, err
	}
	response, err := d.conclude(ctx, tx, request)
	return tx, response, err
}

func (d *Dialog) conclude(ctx context.Context, tx *clientTx, request Request) (*sip.Response, error) {
	response, err := d.agent.await(ctx, tx, request)
	if err != nil {
		tx.Terminate()
	} else if response.IsSuccess() {
		d.accepted(request.Method, response)
	}
	return response, err
}

// invite concludes an INVITE, and acknowledges its reliable 1xx and every 2xx.
func (d *Dialog) invite(ctx context.Context, tx *clientTx, request Request) (*sip.Response, error) {
	pracks := prackSender{dialog: d, invite: tx.request, latest: map[string]uint64{}}
	defer pracks.running.Wait()
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	provisional := request.Provisional
	request.Provisional = func(response *sip.Response) {
		if pracks.admit(ctx, response) && provisional != nil {
			provisional(response)
		}
	}

	first := make(chan struct{})
	defer close(first)
	further := d.furtherAnswers(tx.request, request.Forked)
	tx.OnRetransmission(func(response *sip.Response) { // now, since a second 2xx may be right behind the first
		<-first
		further(response)
	})
	response, err := d.conclude(ctx, tx, request)
	if err == nil && response.IsSuccess() {
		d.acknowledge(ctx, d.keep(ackFor(tx.request)))
	}
	return response, err
}

func (d *Dialog) start(ctx context.Context, request Request) (*clientTx, error) {
	select {
	case d.sending <- struct{}{}:
		defer func() { <-d.sending }()
	case <-ctx.Done():
	}
	if err := context.Cause(ctx); err != nil {
		return nil, err
	}
	message, hop, err := d.build(request, 0)
	if err != nil {
		return nil, err
	}
	plain, err := d.agent.protect(message, d.remote)
	if err != nil {
		return nil, err
	}
	d.agent.authorize(message, message.Recipient.String(), message.Body())
	conn, err := d.agent.route(ctx, message, hop)
	if err != nil {
		return nil, err
	}
	defer release(conn)
	tx, err := d.agent.transact(ctx, message, plain, conn)
	if err == nil {
		tx.hop = hop
	}
	return tx, err
}

// await returns the transaction's final response.
func (a *Agent) await(ctx context.Context, tx *clientTx, request Request) (*sip.Response, error) {
	var cancelling sync.WaitGroup
	defer cancelling.Wait()
	ctx, stop := context.WithCancel(ctx)
	defer stop()

	var cancel <-chan struct{} // armed by the first 1xx (RFC 3261 9.1)
	var giveUp, resend <-chan time.Time
	var repeat <-chan time.Time
	if request.RepeatAfter > 0 && !sip.IsReliable(tx.request.Transport()) {
		repeat = time.After(request.RepeatAfter)
	}
	interval, proceeding := tx.firstResend, false
	if tx.resend != nil {
		giveUp, resend = time.After(sip.Timer_B), time.After(interval)
	}
	for {
		select {
		case response := <-tx.Responses():
			response, _, unopened := open(a, response)
			spoils := unopened != nil && tx.spoilt == nil && (response.IsProvisional() || response.IsSuccess())
			if spoils {
				tx.spoilt = &GuardError{response.StatusCode, unopened}
			}
			if !response.IsProvisional() {
				return response, nil
			}
			if !proceeding && request.Method == sip.INVITE {
				cancel, giveUp, resend = request.Cancel, nil, nil
			}
			proceeding, repeat = true, nil
			if spoils && request.Method == sip.INVITE && giveUp == nil {
				cancel = atOnce()
			}
			if request.Provisional != nil && tx.spoilt == nil {
				request.Provisional(response)
			}
		case <-cancel:
			cancel, giveUp = nil, time.After(sip.Timer_B)
			cancelling.Go(func() { a.cancel(ctx, tx.request, tx.hop) })
		case <-resend:
			if err := tx.resend(); errors.Is(err, errStreamClosed) {
				return nil, err
			}
			interval = min(2*interval, sip.T2)
			resend = time.After(interval)
		case <-repeat:
			if owner, ok := tx.ClientTransaction.(interface{ Connection() sip.Connection }); ok {
				_ = write(owner.Connection(), tx.request) // a lost copy is what the next one is for
			}
			repeat = time.After(request.RepeatEvery)
		case <-giveUp:
			return nil, ErrTimeout
		case <-tx.Done():
			if errors.Is(tx.Err(), sip.ErrTransactionTimeout) {
				return nil, ErrTimeout
			}
			return nil, errors.Join(sip.ErrTransactionTerminated, tx.Err())
		case <-ctx.Done():
			return nil, context.Cause(ctx)
		}
	}
}

// cancel sends CANCEL. Its outcome shows in the INVITE's final response.
func (a *Agent) cancel(ctx context.Context, invite *sip.Request, hop Hop) {
	message := hopByHop(sip.CANCEL, invite, invite.To())
	hop.Transport = Transport(invite.Transport()) // it may have overflowed to TCP
	conn, err := a.connection(ctx, message, hop)
	if err != nil {
		return
	}
	defer release(conn)
	if tx, err := a.transact(ctx, message, nil, conn); err == nil {
		_, _ = a.await(ctx, tx, Request{Method: sip.CANCEL})
		tx.Terminate()
	}
}

// hopByHop makes the CANCEL or ACK that shares an INVITE's branch (9.1, 17.1.1.3).
func hopByHop(method sip.RequestMethod, invite *sip.Request, to *sip.ToHeader) *sip.Request {
	if to == nil {
		to = invite.To()
	}
	message := sip.NewRequest(method, invite.Recipient)
	for _, name := range []string{"Via", "Route", "Max-Forwards", "From", "Call-ID"} {
		sip.CopyHeaders(name, invite, message)
	}
	message.AppendHeader(sip.HeaderClone(to))
	message.AppendHeader(&sip.CSeqHeader{SeqNo: invite.CSeq().SeqNo, MethodName: method})
	message.SetBody(nil)
	message.SetTransport(invite.Transport())
	message.SetDestination(invite.Destination())
	message.Laddr = invite.Laddr
	return message
}

// furtherAnswers returns what takes each 2xx after the first: a repeat, or another
// fork's. Both need an ACK (13.2.2.4).
func (d *Dialog) furtherAnswers(invite *sip.Request, forked func(*Dialog)) func(*sip.Response) {
	var mu sync.Mutex
	var tags []string
	return func(response *sip.Response) {
		answered, tag, isNew := d, ToTag(response), false
		if tag != d.RemoteTag() {
			answered = d.fork(invite, response)
			mu.Lock()
			if isNew = answered != d && !slices.Contains(tags, tag) && len(tags) < MaxForks; isNew {
				tags = append(tags, tag)
			}
			mu.Unlock()
		}
		if isNew {
			_, _, _ = open(d.agent, response) // for the trace: its dialog is ended unread
		}
		ctx, stop := context.WithTimeout(context.Background(), sip.T1)
		defer stop()
		if answered.acknowledge(ctx, ackFor(invite)); isNew && forked != nil {
			forked(answered)
		}
	}
}

func atOnce() <-chan struct{} {
	c := make(chan struct{})
	close(c)
	return c
}

func isClosed(c <-chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
}
