package xmltext

import (
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"strings"
)

// The limits on one document, beside MaxSize.
const (
	MaxDepth      = 64
	MaxElements   = 100_000
	maxAttributes = 100_000
)

// Element is an XML element by its local name: documents from the field
// misplace namespaces. Its methods accept a nil Element, which is an absent one.
type Element struct {
	Name     string
	Line     int
	Children []*Element
	attrs    []xml.Attr
	text     []byte
}

// Parse decodes a file as Decode does, and returns its root element.
func Parse(data []byte) (*Element, error) {
	text, err := Decode(data)
	if err != nil {
		return nil, err
	}
	return ParseText(text)
}

// countAttributes comes before parsing, since the decoder holds all of an element's before
// it shows any. It also counts text that looks like one.
func countAttributes(text string) (count int) {
	for found := true; found; {
		_, text, found = strings.Cut(text, "=")
		if text = strings.TrimLeft(text, " \t\r\n"); strings.HasPrefix(text, `"`) || strings.HasPrefix(text, "'") {
			count++
		}
	}
	return count
}

// ParseText returns the root element of decoded text. It expands no entity that
// the document defines, and fetches nothing.
func ParseText(text string) (*Element, error) {
	if countAttributes(text) > maxAttributes {
		return nil, fmt.Errorf("more than %d attributes", maxAttributes)
	}
	decoder := xml.NewDecoder(strings.NewReader(text))
	decoder.CharsetReader = func(_ string, decoded io.Reader) (io.Reader, error) { return decoded, nil }
	document := &Element{}
	open := []*Element{document}
	for count := 0; ; {
		line, _ := decoder.InputPos()
		token, err := decoder.Token()
		var syntax *xml.SyntaxError
		switch {
		case errors.Is(err, io.EOF) && len(document.Children) == 1:
			return document.Children[0], nil
		case errors.Is(err, io.EOF):
			return nil, errors.New("the file holds no XML element")
		case errors.As(err, &syntax):
			return nil, fmt.Errorf("line %d: not well-formed XML: %s", syntax.Line, syntax.Msg)
		case err != nil:
			return nil, fmt.Errorf("line %d: not well-formed XML: %w", line, err)
		}
		parent := open[len(open)-1]
		switch token := token.(type) {
		case xml.StartElement:
			switch count++; {
			case count > MaxElements:
				return nil, fmt.Errorf("line %d: more than %d elements", line, MaxElements)
			case len(open) > MaxDepth:
				return nil, fmt.Errorf("line %d: elements are nested more than %d deep", line, MaxDepth)
			case parent == document && count > 1:
				return nil, fmt.Errorf("line %d: a second root element; give each document a file of its own", line)
			}
			child := &Element{Name: token.Name.Local, Line: line, attrs: token.Attr}
			parent.Children = append(parent.Children, child)
			open = append(open, child)
		case xml.EndElement:
			open = open[:len(open)-1]
		case xml.CharData:
			parent.text = append(parent.text, token...)
		}
	}
}

// Text returns the element's own text, without the space around it.
func (e *Element) Text() string {
	if e == nil {
		return ""
	}
	return strings.TrimSpace(string(e.text))
}

// Attr returns an attribute by its local name, without the space around it.
func (e *Element) Attr(name string) string {
	if e == nil {
		return ""
	}
	for _, attr := range e.attrs {
		if attr.Name.Space != "xmlns" && strings.EqualFold(attr.Name.Local, name) {
			return strings.TrimSpace(attr.Value)
		}
	}
	return ""
}

// Is reports whether the element has this local name, in any letter case.
func (e *Element) Is(name string) bool { return e != nil && strings.EqualFold(e.Name, name) }

// All returns the elements at a path of local names below e, such as "a/b".
// The name "*" stands for any.
func (e *Element) All(path string) []*Element {
	if e == nil {
		return nil
	}
	found := []*Element{e}
	for name := range strings.SplitSeq(path, "/") {
		var next []*Element
		for _, parent := range found {
			for _, child := range parent.Children {
				if name == "*" || child.Is(name) {
					next = append(next, child)
				}
			}
		}
		found = next
	}
	return found
}

// First returns the first element at the path, or nil.
func (e *Element) First(path string) *Element {
	if found := e.All(path); len(found) > 0 {
		return found[0]
	}
	return nil
}

// Descendants returns the elements of that name at any depth, e included, in
// document order.
func (e *Element) Descendants(name string) []*Element {
	if e == nil {
		return nil
	}
	var found []*Element
	if e.Is(name) {
		found = append(found, e)
	}
	for _, child := range e.Children {
		found = append(found, child.Descendants(name)...)
	}
	return found
}
