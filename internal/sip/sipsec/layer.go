package sipsec

import (
	"errors"
	"strings"

	"github.com/emiago/sipgo/sip"

	"github.com/mcptt-go/mcptt/internal/crypto/csk"
	"github.com/mcptt-go/mcptt/internal/sip/sipbody"
	"github.com/mcptt-go/mcptt/internal/sip/sipua"
)

// End is the client or the server that a Layer works for. It is called off the loop.
type End interface {
	// Terms returns those for a body that goes to a peer, or comes from it.
	Terms(peer string, sending bool) Terms
	// Upload returns the application/mikey part that gives a key to another server, or nil.
	Upload(*csk.Key) []byte
	// Opened hears the outcome for each body received.
	Opened(Opened, error)
}

// Layer is the sipua.Guard of a client or a server.
type Layer struct{ End End }

// isForDocuments reports whether a request belongs to a subscription at the group or
// configuration server (TS 24.481 and TS 24.484 6.3.13).
func isForDocuments(about sipua.Subject) bool {
	return strings.EqualFold(about.Event, "xcap-diff") && (about.Method == sip.SUBSCRIBE || about.Method == sip.NOTIFY)
}

// terms spares those servers, which hold no CSK, unless identities are to be hidden. The
// Event header is not signed, so it exempts only the types that belong to the event.
func (l Layer) terms(about sipua.Subject, sending bool) Terms {
	t := l.End.Terms(about.Peer, sending)
	switch {
	case t.Confidentiality || !isForDocuments(about):
	case about.Method == sip.SUBSCRIBE:
		t.Exempt = []string{sipbody.TypeInfo, sipbody.TypeList}
	default:
		t.Exempt = []string{sipbody.TypeDiff}
	}
	return t
}

// Protect is for sipua.
func (l Layer) Protect(about sipua.Subject, body sipua.Body) (sipua.Body, error) {
	t, whole := l.terms(about, true), partOf(body)
	if key := t.keyOf(nil); t.Confidentiality && key != nil && about.Method == sip.SUBSCRIBE && isForDocuments(about) {
		whole = withUpload(whole, l.End.Upload(key))
	}
	whole, did, err := t.Protect(whole)
	return bodyOf(whole, did), err
}

func withUpload(whole sipbody.Part, upload []byte) sipbody.Part {
	parts, err := sipbody.Split(whole)
	if err != nil || upload == nil {
		return whole
	}
	return sipbody.Join(append(parts, sipbody.Part{ContentType: csk.ContentType, Data: upload}))
}

// Open is for sipua.
func (l Layer) Open(about sipua.Subject, body sipua.Body) (sipua.Body, error) {
	opened, err := l.terms(about, false).Open(partOf(body))
	l.End.Opened(opened, err)
	return bodyOf(opened.Part, opened.Had), err
}

func partOf(body sipua.Body) sipbody.Part {
	return sipbody.Part{ContentType: body.ContentType, ContentID: body.ContentID, Data: body.Data}
}

func bodyOf(whole sipbody.Part, had Level) sipua.Body {
	return sipua.Body{ContentType: whole.ContentType, ContentID: whole.ContentID, Data: whole.Data, Protection: had}
}

// The warnings that refuse bad protection (TS 24.379 6.6.3.4.2, 6.6.2.4.2).
var (
	WarnIntegrity = sipua.Warning{Code: 139, Text: "integrity protection check failed"}
	WarnDecrypt   = sipua.Warning{Code: 140, Text: "unable to decrypt XML content"}
)

// WarningFor returns the warning that goes with a 403, if err is one of bad protection.
func WarningFor(err error) (warning sipua.Warning, is bool) {
	switch {
	case errors.Is(err, ErrIntegrity):
		return WarnIntegrity, true
	case errors.Is(err, ErrDecrypt), errors.Is(err, sipbody.ErrEncrypted):
		return WarnDecrypt, true
	}
	return warning, false
}
