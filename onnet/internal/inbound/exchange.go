package inbound

import (
	"net/netip"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/mcptt-go/mcptt/internal/sip/sessiondesc"
	"github.com/mcptt-go/mcptt/internal/sip/sipbody"
	"github.com/mcptt-go/mcptt/internal/sip/sipua"
	"github.com/mcptt-go/mcptt/onnet/internal/request"
)

// EventDiff is the event that tells of changed documents (RFC 5875). A refusal could end
// its subscription unseen, so its NOTIFY is dispatched whatever the body.
const EventDiff = "xcap-diff"

// EventConference tells who is in a call (RFC 4575). The same holds for its NOTIFY.
const EventConference = "conference"

// Exchange is a request from the server on its way to an answer. The loop decides
// the answer; the request's own goroutine parses, sends and waits.
type Exchange struct {
	*sipua.Incoming
	// Parts is the body, and Offer the SDP in it, if any.
	Parts sipbody.Body
	Offer *sessiondesc.Description
	// Unread says why the body of a NOTIFY was passed over.
	Unread error

	// Settled, if set, hears how an INVITE ended: with nil for an acknowledged
	// response, or with sipua.ErrCancelled or sipua.ErrTimeout.
	Settled func(now time.Time, err error)
	// Afterwards, if set, runs when nothing more will be sent for an INVITE.
	Afterwards func()

	// replies takes a provisional and a final response without blocking.
	replies  chan sipua.Response
	answered bool
	// heldFor has the request dispatched once more when it is closed.
	heldFor <-chan struct{}
}

// Reply is Answer for a response without a body.
func (x *Exchange) Reply(status int, headers ...sip.Header) {
	x.Answer(sipua.Response{Status: status, Headers: headers})
}

// Answer has a response sent: at most one provisional, and then a final one.
// Any after that is dropped.
func (x *Exchange) Answer(response sipua.Response) {
	if !x.answered {
		x.answered = response.Status >= sip.StatusOK
		x.replies <- response
	}
}

// HoldFor puts off a request that may have overtaken a response, until done is
// closed or overtakeWait has passed. It reports whether the request will come
// again, which it does only once, and never for a nil channel.
func (x *Exchange) HoldFor(done <-chan struct{}) bool {
	if done == nil || x.heldFor != nil {
		return false
	}
	x.heldFor = done
	return true
}

func (x *Exchange) settle(now time.Time, err error) {
	x.answered = true
	if settled := x.Settled; settled != nil {
		x.Settled = nil
		settled(now, err)
	}
}

// KeyRefusal is the response of the client at local to an I_MESSAGE that does not open.
func KeyRefusal(local netip.AddrPort) sipua.Response {
	return warned(sip.StatusNotAcceptableHere, local, request.KeyNotAuthentic, "authentication of the MIKEY-SAKKE I_MESSAGE failed")
}

// Declined is its response to a call that the user does not want.
func Declined(local netip.AddrPort) sipua.Response {
	return warned(sip.StatusTemporarilyUnavailable, local, request.Declined, "user declined the call invitation")
}

func warned(status int, local netip.AddrPort, code request.Warning, text string) sipua.Response {
	warning := sipua.Warning{Code: int(code), Text: text}.Header(local.String())
	return sipua.Response{Status: status, Headers: []sip.Header{warning}}
}
