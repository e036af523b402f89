package sipua

import (
	"bytes"
	"slices"

	"github.com/emiago/sipgo/sip"
)

// Guard stands between the bodies that an agent's users read and write, and those on the
// wire. It is given each body once, however often that is retransmitted, and none that is empty.
type Guard interface {
	// Protect returns what to send. After an error the body is not sent.
	Protect(about Subject, plain Body) (Body, error)
	// Open returns what to read. After an error the body is withheld.
	Open(about Subject, wire Body) (Body, error)
}

// Subject says which message a body belongs to.
type Subject struct {
	// Peer is the other end's URI, from To or From.
	Peer string
	// Method and Event are empty for a response.
	Method sip.RequestMethod
	Event  string
}

// Body is a message's body, with the headers that label it.
type Body struct {
	ContentType, ContentID string
	Data                   []byte
	// Protection is what a Guard has put on or taken off.
	Protection Protection
}

// Protection is a choice of the two that a body can have.
type Protection struct{ Confidentiality, Integrity bool }

func (p Protection) String() string {
	switch {
	case p.Confidentiality && p.Integrity:
		return "encrypted, signed"
	case p.Confidentiality:
		return "encrypted"
	case p.Integrity:
		return "signed"
	}
	return ""
}

// GuardError is why a request was not sent, or its response not believed.
type GuardError struct {
	// Status is that of the response, or 0.
	Status int
	Err    error
}

func (e *GuardError) Error() string {
	if e.Status == 0 {
		return "not sent: " + e.Err.Error()
	}
	return "the response was refused: " + e.Err.Error()
}

func (e *GuardError) Unwrap() error { return e.Err }

// protectionHeader is in a trace, and never on the wire.
const protectionHeader = "Trace-Protection"

func subjectOf(message sip.Message, peer string) Subject {
	about := Subject{Peer: peer}
	if request, is := message.(*sip.Request); is {
		about.Method = request.Method
		about.Event, _ = SplitParams(Value(request, "Event"))
	}
	return about
}

func bodyOf(message sip.Message) Body {
	return Body{ContentType: Value(message, "Content-Type"), ContentID: Value(message, "Content-ID"), Data: message.Body()}
}

// protect gives a message of ours the body that goes on the wire, or none after an error.
// It returns the plain one for the trace, or nil if they are the same.
func (a *Agent) protect(message sip.Message, peer string) (*Body, error) {
	if a.Guard == nil || len(message.Body()) == 0 {
		return nil, nil
	}
	plain := bodyOf(message)
	wire, err := a.Guard.Protect(subjectOf(message, peer), plain)
	if err != nil {
		replaceBody(message, Body{})
		return nil, &GuardError{Err: err}
	}
	if wire.Protection == (Protection{}) {
		return nil, nil
	}
	replaceBody(message, wire)
	plain.Protection = wire.Protection
	return &plain, nil
}

// open traces a message of the peer's, and returns it with its plain body and the protection
// that this had, or with none after an error.
// It changes only a copy, since the stack and a host share the original.
func open[M sip.Message](a *Agent, message M) (M, Protection, error) {
	if a.Guard == nil || len(message.Body()) == 0 {
		a.tap(message, false)
		return message, Protection{}, nil
	}
	wire := bodyOf(message)
	plain, err := a.Guard.Open(subjectOf(message, senderOf(message)), wire)
	switch {
	case err != nil:
		a.tap(message, false)
		plain = Body{}
	case plain.ContentType == wire.ContentType && bytes.Equal(plain.Data, wire.Data):
		a.tap(message, false)
		return message, Protection{}, nil
	default:
		a.tapAs(message, &plain, false)
	}
	opened := clone(message)
	replaceBody(opened, plain)
	return opened.(M), plain.Protection, err
}

func senderOf(message sip.Message) string {
	_, isRequest := message.(*sip.Request)
	switch from, to := message.From(), message.To(); {
	case isRequest && from != nil:
		return from.Address.String()
	case !isRequest && to != nil:
		return to.Address.String()
	}
	return ""
}

func clone(message sip.Message) sip.Message {
	if request, is := message.(*sip.Request); is {
		return request.Clone()
	}
	return message.(*sip.Response).Clone()
}

func replaceBody(message sip.Message, body Body) {
	removeHeaders(message, "Content-Type", "Content-ID", "Content-Length")
	if body.ContentID != "" {
		message.AppendHeader(Header("Content-ID", body.ContentID))
	}
	setBody(message, body.ContentType, body.Data)
}

func removeHeaders(message sip.Message, names ...string) {
	remover := message.(interface{ RemoveHeader(string) bool })
	for _, name := range names {
		for _, header := range slices.Backward(headers(message, name)) {
			remover.RemoveHeader(header.Name())
		}
	}
}

// readable returns a message as a trace shows it. Only we may say that it was protected.
func readable(message sip.Message, plain *Body) sip.Message {
	if plain == nil && len(headers(message, protectionHeader)) == 0 {
		return message
	}
	shown := clone(message)
	removeHeaders(shown, protectionHeader)
	if plain != nil && plain.Protection != (Protection{}) {
		shown.AppendHeader(Header(protectionHeader, plain.Protection.String()))
	}
	if plain != nil {
		replaceBody(shown, *plain)
	}
	return shown
}
