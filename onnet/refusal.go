package onnet

import (
	"fmt"
	"strconv"

	"github.com/emiago/sipgo/sip"

	"github.com/mcptt-go/mcptt/onnet/internal/request"
)

// WarningCode is the number that an MCPTT server puts inside the quotes of a
// Warning header (TS 24.379 4.4.2). It is an error, so that errors.Is finds one
// in a Refusal.
type WarningCode int

// The warning codes that a program is likely to act on.
const (
	WarningAuthorisationFailed WarningCode = 101
	WarningTooManyGroupCalls   WarningCode = 103
	WarningDeclined            WarningCode = 110
	WarningNotAMember          WarningCode = 116
	WarningNotAffiliated       WarningCode = 120
	WarningKeyNotAuthentic     WarningCode = 136
	WarningUserUnknown         WarningCode = 141
)

var warningMeanings = map[WarningCode]string{
	100: "the server does not allow this",
	101: "service authorisation failed; check onnet.access_token, or that the server trusts the tokens of the log-on",
	102: "the user is affiliated to too many groups",
	103: "the user is in as many group calls as allowed",
	107: "the user may not make private calls",
	109: "the user may not make prearranged group calls",
	110: "the callee declined",
	112: "members that the call requires are missing",
	115: "the group is disabled",
	116: "the user is not a member of the group",
	117: "the group is a prearranged group; use kind group",
	118: "the group is a chat group; use kind chat",
	119: "the user may not start a call in this group",
	120: "the user is not affiliated to the group",
	121: "the user may not join this call",
	122: "the call has too many participants",
	123: "the call was already running",
	124: "the user is in as many private calls as allowed",
	125: "the user may not ask for automatic commencement",
	126: "the user may not ask for manual commencement",
	127: "the callee may not receive private calls",
	136: "the key message is not authentic",
	139: "the integrity check of the signalling failed",
	140: "the server could not decrypt the signalling",
	141: "the server does not know the user, who must be authorised again",
	142: "no server controls that group or user",
	143: "the user may not force an answer",
	144: "the user may not call this user",
	145: "the server could not tell who is being called",
	146: "the callee has not published an answer mode, and may be offline",
	149: "the outcome of the alert follows",
	150: "the request mixes indicators that do not go together",
	155: "the user may not change that user's selected group",
	159: "the callee takes no calls from this user",
	163: "the group does not exist",
	164: "the user is logged on from too many devices",
	167: "the group is barred for calls",
	168: "the group is barred for alerts",
}

// Error says what the code means.
func (w WarningCode) Error() string {
	if meaning, known := warningMeanings[w]; known {
		return meaning
	}
	return "MCPTT warning " + strconv.Itoa(int(w))
}

// Refusal is a final SIP response other than 2xx.
type Refusal struct {
	// Method is that of the refused request.
	Method string
	Status int
	// Warning is 0 if the response had none.
	Warning WarningCode
	// Text is the peer's own words: the warning's, or else the reason phrase.
	Text string
}

func (r *Refusal) Error() string {
	refused := fmt.Sprintf("%s refused with %d", r.Method, r.Status)
	_, known := warningMeanings[r.Warning]
	switch {
	case known && r.Warning != 100: // 100 leaves the reason to its text
		return fmt.Sprintf("%v (%s, warning %d)", r.Warning, refused, int(r.Warning))
	case r.Warning != 0:
		return fmt.Sprintf("%s, warning %d: %s", refused, int(r.Warning), r.Text)
	case r.Status == sip.StatusUnauthorized || r.Status == sip.StatusProxyAuthRequired:
		return "the credentials were not accepted; check onnet.username and onnet.password (" + refused + ")"
	default:
		return refused + " " + r.Text
	}
}

// Unwrap returns the warning code, if there is one.
func (r *Refusal) Unwrap() error {
	if r.Warning == 0 {
		return nil
	}
	return r.Warning
}

// publicErrors makes these types for the parts below, which cannot import them.
type publicErrors struct{}

func (publicErrors) Refusal(method sip.RequestMethod, status int, warning request.Warning, text string) error {
	return &Refusal{Method: string(method), Status: status, Warning: WarningCode(warning), Text: text}
}

func (publicErrors) Warning(code request.Warning) error { return WarningCode(code) }
