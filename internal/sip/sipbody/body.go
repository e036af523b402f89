// Package sipbody reads and writes the bodies of MCPTT's SIP messages.
//
// Writing follows the schemas. Reading takes elements in any order, under any
// prefix and with or without their wrappers, since peers differ in all three.
package sipbody

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"mime/multipart"
	"strconv"
	"strings"

	"github.com/mcptt-go/mcptt/internal/xmltext"
)

// The media types.
const (
	TypeMultipart = "multipart/mixed"
	TypeSDP       = "application/sdp"
	TypeInfo      = "application/vnd.3gpp.mcptt-info+xml"
	TypeList      = "application/resource-lists+xml"
	TypeLocation  = "application/vnd.3gpp.mcptt-location-info+xml"
	TypeSettings  = "application/poc-settings+xml"
	TypePresence  = "application/pidf+xml"
	TypeMIKEY     = "application/mikey"
)

// The limits on what is read, beside xmltext.MaxDepth.
const (
	MaxSize    = 64 << 10 // octets in a body
	MaxParts   = 16       // parts in a body, nested ones included
	MaxEntries = 16       // entries in a resource list
	MaxChanges = 256      // documents in an xcap-diff
	MaxValue   = 1024     // octets in a value of mcptt-info or xcap-diff, the access token aside
)

// The classes of error, each with the SIP status that answers it.
var (
	ErrMalformed   = errors.New("malformed body")        // 400
	ErrTooLarge    = errors.New("body over a limit")     // 413
	ErrUnsupported = errors.New("unsupported body type") // 415
	// ErrEncrypted is XML content protected as in TS 24.379 clause 4.8.
	ErrEncrypted = errors.New("the XML is encrypted, and no client-server key is held; turn on onnet.protect.confidentiality") // 403
)

// Status returns the SIP status and reason that refuse a request whose body
// gave err.
func Status(err error) (code int, reason string) {
	switch {
	case errors.Is(err, ErrTooLarge):
		return 413, "Request Entity Too Large"
	case errors.Is(err, ErrUnsupported):
		return 415, "Unsupported Media Type"
	case errors.Is(err, ErrEncrypted):
		return 403, "Forbidden"
	default:
		return 400, "Bad Request"
	}
}

// Body is all that one SIP message carries. An absent part is nil.
type Body struct {
	SDP      []byte
	Info     *Info
	List     *List
	Location *Location
	// LocationOrder stands in place of Location. Beside other parts, it may hold an error.
	LocationOrder *LocationOrder
	Settings      *Settings
	Presence      *Presence
	Conference    *Conference
	MIKEY         []byte
	// RegInfo and Changes are only read.
	RegInfo *RegInfo
	Changes []Change
	// Elements is a whole xcap-diff that holds parts of documents. It is only read.
	Elements []byte
	// Lapsed says that what was read broke a rule. It is not written.
	Lapsed bool
	// Skipped is the first application type in a multipart body that we do not know. It is not written.
	Skipped string
}

type part struct {
	mediaType, contentID string
	data                 []byte
}

func (b Body) parts() []part {
	parts := make([]part, 0, 3)
	if b.SDP != nil {
		parts = append(parts, part{TypeSDP, "", b.SDP})
	}
	if b.Info != nil {
		parts = append(parts, part{TypeInfo, "", b.Info.marshal()})
	}
	if b.List != nil {
		parts = append(parts, part{TypeList, b.List.ContentID, b.List.marshal()})
	}
	if b.Location != nil {
		parts = append(parts, part{TypeLocation, "", b.Location.marshal()})
	} else if b.LocationOrder != nil {
		parts = append(parts, part{TypeLocation, "", b.LocationOrder.Document})
	}
	if b.Settings != nil {
		parts = append(parts, part{TypeSettings, "", b.Settings.marshal()})
	}
	if b.Presence != nil {
		parts = append(parts, part{TypePresence, "", b.Presence.marshal()})
	}
	if b.Conference != nil {
		parts = append(parts, part{TypeConference, "", b.Conference.marshal()})
	}
	if b.MIKEY != nil {
		parts = append(parts, part{TypeMIKEY, "", b.MIKEY})
	}
	return parts
}

// Marshal writes one part bare and several as multipart/mixed, SDP first. A
// list with a ContentID is always wrapped, so that it has a place for its
// label. An empty body gives "" and nil.
func (b Body) Marshal() (contentType string, data []byte) {
	parts := b.parts()
	switch {
	case len(parts) == 0:
		return "", nil
	case len(parts) == 1 && parts[0].contentID == "":
		return parts[0].mediaType, parts[0].data
	}
	return marshalMultipart(parts)
}

func marshalMultipart(parts []part) (contentType string, data []byte) {
	boundary := freeBoundary(parts)
	size := 0
	for _, p := range parts {
		size += len(p.data) + 128
	}
	data = make([]byte, 0, size)
	for _, p := range parts {
		data = append(data, "--"+boundary+"\r\nContent-Type: "+p.mediaType+"\r\n"...)
		if p.contentID != "" {
			data = append(data, "Content-ID: <"+strings.Map(contentIDRune, p.contentID)+">\r\n"...)
		}
		data = append(append(append(data, "\r\n"...), p.data...), "\r\n"...)
	}
	return TypeMultipart + ";boundary=" + boundary, append(data, "--"+boundary+"--\r\n"...)
}

// freeBoundary returns a boundary that no part contains.
func freeBoundary(parts []part) string {
next:
	for n := 0; ; n++ {
		boundary := "part" + strconv.Itoa(n)
		for _, p := range parts {
			if bytes.Contains(p.data, []byte("--"+boundary)) {
				continue next
			}
		}
		return boundary
	}
}

// contentIDRune drops whatever would end a Content-ID.
func contentIDRune(r rune) rune {
	if r <= ' ' || r > '~' || r == '<' || r == '>' {
		return -1
	}
	return r
}

// Parse reads a body. No data is an empty Body. Within a multipart body, parts
// of an unknown type are skipped and the first of each type counts. The result
// does not alias data.
func Parse(contentType string, data []byte) (Body, error) {
	if len(bytes.TrimSpace(data)) == 0 {
		return Body{}, nil
	}
	if len(data) > MaxSize {
		return Body{}, fmt.Errorf("%w: %d octets, at most %d", ErrTooLarge, len(data), MaxSize)
	}
	return (&reader{}).body(contentType, data)
}

type reader struct {
	Body
	parts int
	// inEntry stops a list entry's body from holding a list of its own.
	inEntry bool
	// aside is a fault in something that a call or an alert can do without.
	aside error
}

func (r *reader) body(contentType string, data []byte) (Body, error) {
	if err := r.read(contentType, "", data); err != nil {
		return Body{}, err
	}
	if r.SDP != nil || r.Info.Indicates() {
		r.LocationOrder = nil // it is not what a call or an alert is for
		r.Lapsed = r.Lapsed || r.aside != nil
	} else if r.aside != nil {
		return Body{}, r.aside
	}
	return r.Body, nil
}

func (r *reader) read(contentType, contentID string, data []byte) (err error) {
	mediaType, _, _ := strings.Cut(contentType, ";")
	switch mediaType = strings.ToLower(strings.TrimSpace(mediaType)); mediaType {
	case "", "application/xml", "text/xml":
		if found := sniff(data); found != "" {
			mediaType, r.Lapsed = found, true
		}
	}
	switch mediaType {
	case "":
		if r.parts == 0 {
			return fmt.Errorf("%w: no Content-Type", ErrMalformed)
		}
	case TypeMultipart, "multipart/related", "multipart/alternative":
		return r.readMultipart(contentType, data)
	case TypeSDP:
		if r.SDP == nil {
			r.SDP = append([]byte{}, data...)
		}
	case TypeMIKEY:
		if r.MIKEY == nil {
			r.MIKEY = append([]byte{}, data...)
		}
	case TypeInfo:
		err = readOnce(r, &r.Info, data, "mcpttinfo", r.readInfo)
	case TypeList:
		if !r.inEntry {
			err = readOnce(r, &r.List, data, "resource-lists", func(root *xmltext.Element) (*List, error) {
				return readList(root, strings.Map(contentIDRune, contentID))
			})
		}
	case TypeLocation:
		err = r.readLocationPart(data)
	case TypeSettings:
		err = readOnce(r, &r.Settings, data, "poc-settings", readSettings)
	case TypePresence:
		err = readOnce(r, &r.Presence, data, "presence", readPresence)
	case TypeConference:
		if err := readOnce(r, &r.Conference, data, "conference-info", readConference); err != nil {
			r.Conference, r.aside = nil, err
		}
	case TypeRegInfo:
		err = readOnce(r, &r.RegInfo, data, "reginfo", readRegInfo)
	case TypeDiff:
		err = r.readDiff(data)
	default:
		if r.parts == 0 {
			return fmt.Errorf("%w: %.64q", ErrUnsupported, mediaType)
		}
		if r.Skipped == "" && strings.HasPrefix(mediaType, "application/") {
			r.Skipped = mediaType
		}
	}
	// A call or an alert must get through without what only goes along with it.
	if err != nil && r.parts > 0 && (mediaType == TypeLocation || mediaType == TypeList) {
		r.Lapsed, err = true, nil
	}
	return err
}

func readOnce[T any](r *reader, into **T, data []byte, name string, read func(*xmltext.Element) (*T, error)) error {
	if *into != nil {
		return nil
	}
	root, err := r.parseXML(data, name)
	if err == nil {
		*into, err = read(root)
	}
	if err != nil {
		return fmt.Errorf("%s: %w", name, err)
	}
	return nil
}

func (r *reader) readMultipart(contentType string, data []byte) error {
	boundary, guessed := boundaryOf(contentType, data)
	if boundary == "" {
		return fmt.Errorf("%w: multipart without a readable boundary", ErrMalformed)
	}
	data, unclosed := closed(data, boundary)
	r.Lapsed = r.Lapsed || guessed || unclosed
	parts := multipart.NewReader(bytes.NewReader(data), boundary)
	for {
		p, err := parts.NextRawPart()
		if err == io.EOF { //nolint:errorlint // A wrapped EOF is a body that was cut short.
			return nil
		}
		var content []byte
		if err == nil {
			content, err = io.ReadAll(p)
		}
		if err != nil {
			// The library's text quotes the body, which may hold an access token.
			return fmt.Errorf("%w: multipart is cut short or does not match its boundary", ErrMalformed)
		}
		if r.parts++; r.parts > MaxParts {
			return fmt.Errorf("%w: more than %d parts", ErrTooLarge, MaxParts)
		}
		if err := r.read(p.Header.Get("Content-Type"), p.Header.Get("Content-ID"), content); err != nil {
			return err
		}
	}
}
