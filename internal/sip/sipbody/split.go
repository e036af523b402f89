package sipbody

import (
	"bytes"
	"fmt"
	"io"
	"mime/multipart"
	"strings"
)

// Part is one part of a body, unread. It is for those who sign and encrypt.
type Part struct {
	// ContentType is as it was written, and ContentID has no angle brackets.
	ContentType, ContentID string
	Data                   []byte
}

// MediaType returns the type that Parse takes the part for, in lower case.
func (p Part) MediaType() string {
	mediaType, _, _ := strings.Cut(p.ContentType, ";")
	switch mediaType = strings.ToLower(strings.TrimSpace(mediaType)); mediaType {
	case "", "application/xml", "text/xml":
		if found := sniff(p.Data); found != "" {
			return found
		}
	}
	return mediaType
}

// Split returns the parts inside whole, from any depth and octet for octet. None of
// them is a multipart.
func Split(whole Part) ([]Part, error) {
	if len(whole.Data) > MaxSize {
		return nil, fmt.Errorf("%w: %d octets, at most %d", ErrTooLarge, len(whole.Data), MaxSize)
	}
	var s splitter
	err := s.split(whole)
	return s.leaves, err
}

type splitter struct {
	leaves []Part
	count  int
}

func (s *splitter) split(whole Part) error {
	if !strings.HasPrefix(whole.MediaType(), "multipart/") {
		whole.ContentID = strings.Map(contentIDRune, whole.ContentID)
		s.leaves = append(s.leaves, whole)
		return nil
	}
	boundary, _ := boundaryOf(whole.ContentType, whole.Data)
	data, _ := closed(whole.Data, boundary)
	for parts := multipart.NewReader(bytes.NewReader(data), boundary); ; {
		p, err := parts.NextRawPart()
		if err == io.EOF { //nolint:errorlint // A wrapped EOF is a body that was cut short.
			return nil
		}
		var content []byte
		if err == nil {
			content, err = io.ReadAll(p)
		}
		if err != nil {
			return fmt.Errorf("%w: multipart is cut short or does not match its boundary", ErrMalformed)
		}
		if s.count++; s.count > MaxParts {
			return fmt.Errorf("%w: more than %d parts", ErrTooLarge, MaxParts)
		}
		if err := s.split(Part{p.Header.Get("Content-Type"), p.Header.Get("Content-ID"), content}); err != nil {
			return err
		}
	}
}

// Join writes parts as multipart/mixed.
func Join(parts []Part) Part {
	own := make([]part, len(parts))
	for i, p := range parts {
		own[i] = part{mediaType: p.ContentType, contentID: p.ContentID, data: p.Data}
	}
	contentType, data := marshalMultipart(own)
	return Part{ContentType: contentType, Data: data}
}

// EscapeHeader returns text as it may stand in a URI header.
func EscapeHeader(text string) string { return string(appendEscaped(nil, text)) }

// MendAmpersands escapes each "&" that begins no entity, as Parse does.
func MendAmpersands(document []byte) []byte {
	return ampersand.ReplaceAllFunc(document, func(found []byte) []byte {
		if len(found) == 1 {
			return []byte("&amp;")
		}
		return found
	})
}
