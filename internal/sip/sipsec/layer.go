package sipsec

import (
	"errors"
	"strings"

	"github.com/emiago/sipgo/sip"

	"github.com/mcptt-go/mcptt/internal/crypto/csk"
	"github.com/mcptt-go/mcptt/internal/sip/sipbody"
	"github.com/mcptt-go/mcptt/internal/sip/sipua"
)

// Layer is the sipua.Guard of a client or a server. Its functions are called off the loop.
type Layer struct {
	// Terms returns those that hold with a peer, who is known by its address in From or To.
	Terms func(peer string) Terms
	// Upload, if set, returns the application/mikey part that carries a key, or nil.
	Upload func(*csk.Key) []byte
	// Refused, if set, hears of each body that did not open, and Exposed of each that is Opened.Exposed.
	Refused func(error)
	Exposed func()
}

// isForDocuments reports whether a request belongs to a subscription at the group or
// configuration server (TS 24.481 and TS 24.484 6.3.13).
func isForDocuments(about sipua.Subject) bool {
	return strings.EqualFold(about.Event, "xcap-diff") && (about.Method == sip.SUBSCRIBE || about.Method == sip.NOTIFY)
}

// terms spares those servers, which hold no CSK, unless identities are to be hidden. The
// Event header is not signed, so it exempts only the types that belong to the event.
func (l *Layer) terms(about sipua.Subject) Terms {
	t := l.Terms(about.Peer)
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
func (l *Layer) Protect(about sipua.Subject, body sipua.Body) (sipua.Body, error) {
	t, whole := l.terms(about), partOf(body)
	if t.Confidentiality && l.Upload != nil && about.Method == sip.SUBSCRIBE && isForDocuments(about) {
		whole = withUpload(whole, l.Upload(t.keyOf(nil)))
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
func (l *Layer) Open(about sipua.Subject, body sipua.Body) (sipua.Body, error) {
	opened, err := l.terms(about).Open(partOf(body))
	switch {
	case err != nil && l.Refused != nil:
		l.Refused(err)
	case opened.Exposed && l.Exposed != nil:
		l.Exposed()
	}
	return bodyOf(opened.Part, opened.Had), err
}

func partOf(body sipua.Body) sipbody.Part {
	return sipbody.Part{ContentType: body.ContentType, ContentID: body.ContentID, Data: body.Data}
}

func bodyOf(whole sipbody.Part, had Level) sipua.Body {
	return sipua.Body{ContentType: whole.ContentType, ContentID: whole.ContentID, Data: whole.Data, Protection: had.String()}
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
