// Package document finds in the 3GPP configuration documents what a log-on needs
// for its next step. What they mean for the settings is internal/settings' to say.
// It does no I/O, and has the limits of internal/xmltext.
package document

import (
	"fmt"
	"slices"

	"github.com/mcptt-go/mcptt/internal/settings"
	"github.com/mcptt-go/mcptt/internal/xmltext"
	"github.com/mcptt-go/mcptt/ptt"
)

// Kind tells a document by its root element, since servers label them freely. It
// fails for a body that is not well-formed, or is none of the five documents.
func Kind(body []byte) (ptt.DocumentKind, error) {
	_, kind, err := settings.ParseDocument(body)
	return kind, err
}

// CheckContent refuses a document that would take the place of a good one and say nothing:
// an empty profile or initial configuration, or a group document without the group.
func CheckContent(body []byte, group ptt.GroupID) error {
	root, kind, err := settings.ParseDocument(body)
	switch kind {
	case ptt.DocumentUserProfile, ptt.DocumentUEInitialConfiguration:
		if len(root.Children) == 0 {
			return fmt.Errorf("the server's %s document is empty", kind)
		}
	case ptt.DocumentGroup:
		if !slices.ContainsFunc(root.All("list-service"), func(e *xmltext.Element) bool {
			id, _ := settings.ID(e.Attr("uri"))
			return id == string(group)
		}) {
			return fmt.Errorf("the server's group document has no list-service for %s; have both spelt alike", group)
		}
	}
	return err
}

func parse(body []byte, want ptt.DocumentKind) (*xmltext.Element, error) {
	root, kind, err := settings.ParseDocument(body)
	if err == nil && kind != want {
		return nil, fmt.Errorf("%w: the document is of the kind %s, not %s", ptt.ErrInvalid, kind, want)
	}
	return root, err
}

// find returns the first element of that name that holds text, or else nil. It
// looks at any depth: releases and vendors differ in where they put one.
func find(root *xmltext.Element, name string) *xmltext.Element {
	for _, e := range root.Descendants(name) {
		if e.Text() != "" {
			return e
		}
	}
	return nil
}
