package sipua

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"sync"
	"time"

	"github.com/emiago/sipgo/sip"
)

// ErrCancelled means that the peer cancelled its INVITE before our answer.
var ErrCancelled = errors.New("the request was cancelled")

// Incoming is a request to answer. Its handler must not return before the final
// response is sent, because sipgo then ends the transaction.
type Incoming struct {
	*sip.Request
	// Ack is the ACK for our final response to an INVITE, once Respond has returned.
	Ack *sip.Request
	// Protection is what the Guard has taken off the body, and Unopened its error if it has withheld that.
	Protection Protection
	Unopened   error

	agent     *Agent
	tx        sip.ServerTransaction
	tag       string
	cancelled chan struct{}
	reliable  reliably
}

// Response is what a response holds beyond the headers that it repeats.
type Response struct {
	Status int
	// Reason is empty for the status's usual phrase.
	Reason      string
	Headers     []sip.Header
	ContentType string
	Body        []byte
}

type ackKey struct {
	callID, tag string
	seq         uint32
}

// Receive takes in a request from a sipgo handler. It returns nil when it has
// dealt with the request itself: an ACK, or one that lacks a mandatory header.
func (a *Agent) Receive(request *sip.Request, tx sip.ServerTransaction) *Incoming {
	request, protection, unopened := open(a, request)
	forgiveAtEnd(tx)
	in := &Incoming{Request: request, Protection: protection, Unopened: unopened, agent: a, tx: tx, tag: cmp.Or(ToTag(request), NewToken())}
	complete := request.From() != nil && request.To() != nil && request.CallID() != nil &&
		request.CSeq() != nil && request.CSeq().MethodName == request.Method
	switch {
	case request.IsAck():
		if complete {
			a.mu.Lock()
			awaited := a.awaitedAck[in.ackKey()]
			a.mu.Unlock()
			select {
			case awaited <- request:
			default:
			}
		}
		return nil
	case !complete:
		_ = in.send(in.build(Response{Status: sip.StatusBadRequest, Reason: "Missing or Bad Header"}), nil)
		return nil
	case request.IsInvite():
		in.watchForCancel()
	}
	return in
}

func (in *Incoming) watchForCancel() {
	in.cancelled = make(chan struct{})
	signal := sync.OnceFunc(func() { close(in.cancelled) })
	watching := in.tx.OnCancel(func(cancel *sip.Request) {
		_, _, _ = open(in.agent, cancel) // nothing reads its body
		signal()
	})
	if !watching {
		signal()
	}
}

// Cancelled is closed when a CANCEL ends the INVITE; sipgo has sent the 487.
func (in *Incoming) Cancelled() <-chan struct{} { return in.cancelled }

// Respond sends a response. For a final response to an INVITE it then waits for
// the ACK, repeating a 2xx meanwhile (RFC 3261 13.3.1.4), until ctx ends or
// ErrTimeout. The response is sent even if ctx has ended already.
func (in *Incoming) Respond(ctx context.Context, response Response) error {
	if in.RequiresReliable() && response.Status > sip.StatusTrying && response.Status < sip.StatusOK {
		return in.sendReliably(response)
	}
	message, plain := in.protected(response)
	if !in.IsInvite() || message.IsProvisional() {
		return in.send(message, plain)
	}
	in.finishReliable(ctx, message.IsSuccess())
	acks, forget := in.agent.expectAck(in.ackKey())
	defer forget()
	err := in.send(message, plain)
	if errors.Is(err, ErrCancelled) {
		message = nil // the ACK to come is for the 487
	} else if err != nil {
		return err
	}
	return cmp.Or(err, in.awaitAck(ctx, message, acks))
}

func (in *Incoming) awaitAck(ctx context.Context, final *sip.Response, acks <-chan *sip.Request) error {
	var resend <-chan time.Time
	interval, giveUp := sip.T1, time.After(sip.Timer_H)
	if final != nil && (final.IsSuccess() || refusedAsDatagram(final)) {
		resend = time.After(interval)
	}
	for {
		select {
		case in.Ack = <-acks:
			return nil
		case ack := <-in.tx.Acks():
			in.Ack, _, _ = open(in.agent, ack) // which cannot be refused
			return nil
		case <-resend:
			_ = in.transmit(final) // a lost copy is what the next one is for
			interval = min(2*interval, sip.T2)
			resend = time.After(interval)
		case <-giveUp:
			return ErrTimeout
		case <-in.tx.Done():
			return ErrTimeout
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
}

func (in *Incoming) ackKey() ackKey { return ackKey{CallID(in.Request), in.tag, in.CSeq().SeqNo} }

func (a *Agent) expectAck(key ackKey) (acks <-chan *sip.Request, forget func()) {
	awaited := make(chan *sip.Request, 1)
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.awaitedAck == nil {
		a.awaitedAck = map[ackKey]chan *sip.Request{}
	}
	a.awaitedAck[key] = awaited
	return awaited, func() {
		a.mu.Lock()
		defer a.mu.Unlock()
		delete(a.awaitedAck, key)
	}
}

func (in *Incoming) build(response Response) *sip.Response {
	reason := cmp.Or(Printable(response.Reason), ReasonPhrase(response.Status))
	message := sip.NewResponseFromRequest(in.Request, response.Status, reason, nil)
	if to := message.To(); to != nil && response.Status != sip.StatusTrying {
		to.Params.Add("tag", in.tag)
	}
	message.RemoveHeader("Content-Length") // so that it comes last
	for _, header := range response.Headers {
		message.AppendHeader(header)
	}
	in.agent.nameAccessNetwork(message)
	setBody(message, response.ContentType, response.Body)
	return message
}

// protected builds a response for the wire, and returns the plain body as Agent.protect does.
// A refusal stands without a body that cannot be protected, but a 2xx does not.
func (in *Incoming) protected(response Response) (*sip.Response, *Body) {
	message := in.build(response)
	plain, err := in.agent.protect(message, senderOf(in.Request))
	if err != nil && message.IsSuccess() {
		message = in.build(Response{Status: sip.StatusInternalServerError, Reason: "Cannot Protect the Body"})
	}
	return message, plain
}

func (in *Incoming) send(message *sip.Response, plain *Body) error {
	if isClosed(in.cancelled) {
		return ErrCancelled
	}
	if in.IsInvite() && refusedAsDatagram(message) {
		// The transaction will not see the real response, and would otherwise
		// send its own 100 after it.
		_ = in.tx.Respond(in.build(Response{Status: sip.StatusTrying}))
	}
	in.agent.tapAs(message, plain, true)
	return in.transmit(message)
}

// transmit goes round the transaction with a datagram that sipgo would refuse:
// a response cannot change transport.
func (in *Incoming) transmit(message *sip.Response) error {
	if tx, ok := in.tx.(interface{ Connection() sip.Connection }); ok && refusedAsDatagram(message) {
		return write(tx.Connection(), message)
	}
	err := in.tx.Respond(message)
	if errors.Is(err, sip.ErrTransactionCanceled) {
		return ErrCancelled
	}
	return err
}

// StatusBadEvent is of RFC 6665, and sipgo has no name for it.
const StatusBadEvent = 489

var sipPhrases = map[int]string{
	100: "Trying", 180: "Ringing", 183: "Session Progress", 412: "Conditional Request Failed",
	420: "Bad Extension", 422: "Session Interval Too Small", 423: "Interval Too Brief", 469: "Bad Info Package",
	480: "Temporarily Unavailable", 481: "Call/Transaction Does Not Exist", 486: "Busy Here",
	487: "Request Terminated", 488: "Not Acceptable Here", 489: "Bad Event", 491: "Request Pending",
	500: "Server Internal Error", 504: "Server Time-out", 603: "Decline",
}

// ReasonPhrase returns the usual words for a status.
func ReasonPhrase(status int) string {
	return cmp.Or(sipPhrases[status], http.StatusText(status), "Unknown")
}
