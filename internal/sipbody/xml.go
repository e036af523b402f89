package sipbody

import (
	"bytes"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"strings"
)

// element is an XML element by its local name. A nil element has no children,
// attributes or text, so a path through absent elements needs no checks.
type element struct {
	name     string
	attrs    []xml.Attr
	chars    []byte
	children []*element
}

func parseXML(data []byte, rootName string) (*element, error) {
	decoder := xml.NewDecoder(bytes.NewReader(data))
	// Peers declare US-ASCII or Latin-1 over plain ASCII. Bad UTF-8 still fails.
	decoder.CharsetReader = func(_ string, in io.Reader) (io.Reader, error) { return in, nil }
	var open []*element
	for count := 0; ; {
		token, err := decoder.Token()
		if errors.Is(err, io.EOF) {
			return nil, fmt.Errorf("%w: no XML element", ErrMalformed)
		}
		if err != nil {
			// The library's text can quote the document, which may hold an access token.
			return nil, fmt.Errorf("%w: XML is not well formed at octet %d", ErrMalformed, decoder.InputOffset())
		}
		switch token := token.(type) {
		case xml.Directive:
			return nil, fmt.Errorf("%w: XML has a document type declaration", ErrMalformed)
		case xml.StartElement:
			if count++; count > MaxElements || len(open) == MaxDepth {
				return nil, fmt.Errorf("%w: XML has more than %d elements or %d levels", ErrTooLarge, MaxElements, MaxDepth)
			}
			e := &element{name: token.Name.Local, attrs: token.Attr}
			if len(open) > 0 {
				parent := open[len(open)-1]
				parent.children = append(parent.children, e)
			} else if !strings.EqualFold(e.name, rootName) {
				return nil, fmt.Errorf("%w: the root element is %.64q", ErrMalformed, e.name)
			}
			open = append(open, e)
		case xml.CharData:
			if len(open) > 0 {
				e := open[len(open)-1]
				e.chars = append(e.chars, token...)
			}
		case xml.EndElement:
			if len(open) == 1 {
				return open[0], nil
			}
			open = open[:len(open)-1]
		}
	}
}

// all returns the descendants with this name, without looking inside them.
func (e *element) all(name string) []*element {
	if e == nil {
		return nil
	}
	var found []*element
	for _, child := range e.children {
		if strings.EqualFold(child.name, name) {
			found = append(found, child)
		} else {
			found = append(found, child.all(name)...)
		}
	}
	return found
}

// child returns the first child with this name.
func (e *element) child(name string) *element {
	if e != nil {
		for _, child := range e.children {
			if strings.EqualFold(child.name, name) {
				return child
			}
		}
	}
	return nil
}

func (e *element) attr(name string) string {
	if e != nil {
		for _, a := range e.attrs {
			if a.Name.Space != "xmlns" && strings.EqualFold(a.Name.Local, name) {
				return strings.TrimSpace(a.Value)
			}
		}
	}
	return ""
}

// text returns the element's text, from inside its wrapper if it has one.
func (e *element) text() string {
	switch {
	case e == nil:
		return ""
	case len(e.children) > 0:
		return e.children[0].text()
	}
	return string(bytes.TrimSpace(e.chars))
}

func (e *element) encrypted() bool { return strings.EqualFold(e.attr("type"), "Encrypted") }

// writer builds a document. Whatever is not a name goes through escape.
type writer struct{ bytes.Buffer }

func newWriter() *writer {
	w := &writer{}
	w.Grow(512)
	w.WriteString(`<?xml version="1.0" encoding="UTF-8"?>`)
	return w
}

func (w *writer) escape(text string) {
	_ = xml.EscapeText(w, []byte(text)) // A bytes.Buffer does not fail.
}

// start writes a start tag. attrs alternates names and values; an empty value
// leaves its attribute out.
func (w *writer) start(name string, attrs ...string) { w.tag(name, attrs, ">") }

// empty writes an element that has only attributes.
func (w *writer) empty(name string, attrs ...string) { w.tag(name, attrs, "/>") }

func (w *writer) tag(name string, attrs []string, closing string) {
	w.WriteString("<" + name)
	for ; len(attrs) > 0; attrs = attrs[2:] {
		if attrs[1] != "" {
			w.WriteString(" " + attrs[0] + `="`)
			w.escape(attrs[1])
			w.WriteByte('"')
		}
	}
	w.WriteString(closing)
}

func (w *writer) end(names ...string) {
	for _, name := range names {
		w.WriteString("</" + name + ">")
	}
}

// plain writes an element around text, unless there is none.
func (w *writer) plain(name, text string) {
	if text != "" {
		w.start(name)
		w.escape(text)
		w.end(name)
	}
}

// wrapped writes an element of a kind that could be encrypted, in clear.
func (w *writer) wrapped(name, wrapper, text string) {
	if text != "" {
		w.start(name, "type", "Normal")
		w.plain(wrapper, text)
		w.end(name)
	}
}
