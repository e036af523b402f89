package sipbody

import (
	"cmp"
	"strings"

	"github.com/mcptt-go/mcptt/internal/xmltext"
	"github.com/mcptt-go/mcptt/ptt"
)

// Ext is the elements of mcptt-info that later releases put in anyExt. An empty field is absent.
type Ext struct {
	RequestType  Service
	ResponseType Service
	// Alias is the sender's functional alias, and CalledAlias the one that was called.
	Alias       ptt.AliasID
	CalledAlias ptt.AliasID
	CallToAlias Flag
	// AffiliationRequired and SelectionOutcome belong to a change of the selected group.
	AffiliationRequired Flag
	SelectionOutcome    string
	// EmergencyReceived is the server's receipt for the end of a group's emergency.
	EmergencyReceived Flag
}

// extElement ties an element to its field, which is one of text, word and flag.
type extElement struct {
	name string
	// wrapper is empty for an element that is never encrypted.
	wrapper string
	text    *string
	// word is text whose letter case does not count.
	word *string
	flag *Flag
}

func (e *Ext) elements() []extElement {
	return []extElement{
		{name: "request-type", word: (*string)(&e.RequestType)},
		{name: "response-type", word: (*string)(&e.ResponseType)},
		{name: "selected-group-change-outcome", word: &e.SelectionOutcome},
		{name: "affiliation-required", flag: &e.AffiliationRequired},
		{name: "functional-alias-URI", wrapper: "mcpttURI", text: (*string)(&e.Alias)},
		{name: "call-to-functional-alias-ind", flag: &e.CallToAlias},
		{name: "called-functional-alias-URI", wrapper: "mcpttURI", text: (*string)(&e.CalledAlias)},
		{name: "emergency-ind-rcvd", wrapper: "mcpttBoolean", flag: &e.EmergencyReceived},
	}
}

func (e Ext) write(w *writer) {
	if e == (Ext{}) {
		return
	}
	w.start("anyExt")
	for _, element := range e.elements() {
		if value := *cmp.Or(element.text, element.word, (*string)(element.flag)); element.wrapper == "" {
			w.plain(element.name, value)
		} else {
			w.wrapped(element.name, element.wrapper, value)
		}
	}
	w.end("anyExt")
}

func (e *Ext) read(text func(name string) string, flag func(name string) Flag) {
	for _, element := range e.elements() {
		switch {
		case element.flag != nil:
			*element.flag = flag(element.name)
		case element.word != nil:
			*element.word = strings.ToLower(text(element.name))
		default:
			*element.text = text(element.name)
		}
	}
}

// infoLevels are the elements whose children are the values of mcptt-info. The standard is
// not consistent about which value stands where.
type infoLevels []*xmltext.Element

func levelsOf(root *xmltext.Element) infoLevels {
	params := cmp.Or(root.First("mcptt-Params"), root)
	return append(append(infoLevels{params}, params.All("anyExt")...), root.All("anyExt")...)
}

func (levels infoLevels) first(name string) *xmltext.Element {
	for _, level := range levels {
		for _, child := range level.Children {
			if child.Is(name) {
				return child
			}
		}
	}
	return nil
}
