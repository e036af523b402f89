package request

import (
	"errors"
	"regexp"
	"strings"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/mcptt-go/mcptt/internal/crypto/csk"
	"github.com/mcptt-go/mcptt/internal/sip/sipbody"
	"github.com/mcptt-go/mcptt/internal/sip/sipua"
	"github.com/mcptt-go/mcptt/ptt"
)

// Warning is the number inside the quotes of a Warning header (TS 24.379 4.4.2).
type Warning int

// The warnings that the client sends or acts on.
const (
	AuthorisationFailed Warning = 101
	Declined            Warning = 110
	JoinedRunningCall   Warning = 123
	KeyNotAuthentic     Warning = 136
	UserUnknown         Warning = 141
	InfoFollows         Warning = 149
)

// Errors makes the errors that a program may look into. Their types are public,
// and so cannot be named here.
type Errors interface {
	// Refusal describes a final response other than 2xx. warning is 0 if it had none.
	Refusal(method sip.RequestMethod, status int, warning Warning, text string) error
	// Warning says what a code means.
	Warning(code Warning) error
}

// Result is the outcome of a request.
type Result struct {
	// Response is nil if none came.
	Response *sip.Response
	// Err is nil only for a 2xx.
	Err     error
	warning Warning
	// key is the client-server key that was current when the request left, or nil.
	key *csk.Key
}

func refused(request sipua.Request, response *sip.Response, as Errors) Result {
	code, text := Warning(0), response.Reason
	for _, warning := range sipua.Warnings(response) {
		if code, text = Warning(warning.Code), warning.Text; code != 0 {
			break
		}
	}
	text = withoutPosition(withoutToken(text, request), request)
	return Result{Response: response, Err: as.Refusal(request.Method, response.StatusCode, code, PeerText(text)), warning: code}
}

// withoutToken masks the request's access token, which a server that refuses it may quote.
func withoutToken(text string, request sipua.Request) string {
	sent, _ := sipbody.Parse(request.ContentType, request.Body) // it is our own
	if sent.Info == nil || sent.Info.AccessToken == "" {
		return text
	}
	return strings.ReplaceAll(text, string(sent.Info.AccessToken), sent.Info.AccessToken.String())
}

// coordinate finds one of ours, percent-encoded too, as in a REFER. A shorter number in the
// server's words is more likely something else.
var coordinate = regexp.MustCompile(`threebytes(?:>|%3E)(\d{4,})`)

// withoutPosition masks the request's coordinates likewise.
func withoutPosition(text string, request sipua.Request) string {
	for _, found := range coordinate.FindAllSubmatch(request.Body, -1) {
		text = strings.ReplaceAll(text, string(found[1]), "***")
	}
	return text
}

// Status is 0 if no response came.
func (r Result) Status() int {
	if r.Response == nil {
		return 0
	}
	return r.Response.StatusCode
}

// Warning is 0 if the response had none.
func (r Result) Warning() Warning { return r.warning }

// RefusesToken reports whether the answer to a PUBLISH with a token blames that. Not every
// server gives the warning.
func (r Result) RefusesToken() bool {
	return r.warning == AuthorisationFailed || (r.Status() == sip.StatusForbidden && r.warning == 0)
}

// Lifetime is what a 2xx grants of the lifetime that was asked for.
func (r Result) Lifetime(asked time.Duration) time.Duration {
	if granted, given := sipua.Seconds(r.Response, "Expires"); given {
		return min(granted, asked)
	}
	return asked
}

// RetryAfter is the wait that a failure asks for, or 0.
func (r Result) RetryAfter() time.Duration {
	if r.Response == nil || r.Response.IsSuccess() {
		return 0
	}
	asked, _ := sipua.Seconds(r.Response, "Retry-After")
	return min(asked, MaxRetryAfter)
}

// TimedOut reports that nobody knows whether the server acted on the request.
func (r Result) TimedOut() bool {
	disbelieved := r.guarded() != nil && r.guarded().Status != 0
	return r.Response == nil || r.Status() == sip.StatusRequestTimeout || disbelieved
}

const (
	// statusFlowFailed is from a proxy that takes our request for one to a flow that is
	// gone (RFC 5626 5.3).
	statusFlowFailed = 430
	// statusNextHopFailed is what Kamailio and OpenSIPS answer when they cannot
	// connect to the next hop.
	statusNextHopFailed = 477
)

// Silent reports that the request did not get as far as the MCPTT server: nobody
// answered, or a proxy answered in its place.
func (r Result) Silent() bool {
	if r.Response == nil {
		_, challenged := errors.AsType[*sipua.ChallengeError](r.Err)
		return !challenged
	}
	status := r.Status()
	failed := status == sip.StatusUseProxy || status == sip.StatusRequestTimeout || status == statusFlowFailed || status == statusNextHopFailed ||
		(r.Response.IsServerError() && status != sip.StatusNotImplemented)
	return failed && r.warning == 0
}

// Forgotten reports that the server has lost the dialog or the user, as it does
// when it restarts.
func (r Result) Forgotten() bool {
	return r.Status() == sip.StatusCallTransactionDoesNotExists || r.warning == UserUnknown
}

// Cause says why a call ended whose request had this result.
func (r Result) Cause() ptt.Cause {
	switch status := r.Status(); {
	case r.warning == KeyNotAuthentic, r.LostKey(), r.guarded() != nil:
		return ptt.CauseSecurityFailure
	case r.Forgotten():
		return ptt.CauseNetworkLost
	case r.Silent():
		return ptt.CauseUnreachable
	case status == sip.StatusBusyHere || status == sip.StatusGlobalBusyEverywhere:
		return ptt.CauseBusy
	case status == sip.StatusNotAcceptableHere || status == sip.StatusGlobalNotAcceptable:
		return ptt.CauseMediaFailure
	case status == sip.StatusTemporarilyUnavailable && r.warning == 0:
		return ptt.CauseNoAnswer
	default:
		return ptt.CauseRejected
	}
}
