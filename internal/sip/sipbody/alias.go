package sipbody

import (
	"slices"
	"strings"

	"github.com/mcptt-go/mcptt/internal/xmltext"
	"github.com/mcptt-go/mcptt/ptt"
)

// These are the functional aliases in a pidf document (TS 24.379 9A.3.1).

const aliasNamespace = "urn:3gpp:ns:mcpttPresInfoFA:1.0"

// Alias is one functional alias in a tuple. A PUBLISH leaves Status empty.
type Alias struct {
	ID     ptt.AliasID
	Status AliasStanding
}

// AliasStanding is the server's word on an alias.
type AliasStanding string

// The standings.
const (
	AliasActivating       AliasStanding = "activating"
	AliasActivated        AliasStanding = "activated"
	AliasDeactivating     AliasStanding = "deactivating"
	AliasTakeOverPossible AliasStanding = "take-over-possible"
)

// AliasesOf is Of for aliases. p may be nil.
func (p *Presence) AliasesOf(clientID string) []Alias {
	if p == nil {
		return nil
	}
	return p.tupleOf(clientID).Aliases
}

// IsOfAliases reports whether the document says anything of aliases. p may be nil.
func (p *Presence) IsOfAliases() bool {
	return p != nil && (p.AliasPublishID != "" || slices.ContainsFunc(p.Clients, func(c Client) bool { return c.Aliases != nil }))
}

// HasOnlyAffiliations reports whether it names a group, and says nothing of aliases. p may be nil.
func (p *Presence) HasOnlyAffiliations() bool {
	return p != nil && !p.IsOfAliases() && slices.ContainsFunc(p.Clients, func(c Client) bool { return c.Affiliations != nil })
}

func (c Client) writeAliases(w *writer) {
	for _, a := range c.Aliases {
		w.empty("fa:functionalAlias", "functionalAliasID", string(a.ID), "status", string(a.Status))
	}
	if c.TakeOver {
		w.plain("fa:take-over", "true")
	}
}

func (c *Client) readAliases(tuple *xmltext.Element) {
	for _, a := range tuple.Descendants("functionalAlias") {
		if id := a.Attr("functionalAliasID"); id != "" && len(id) <= MaxValue {
			c.Aliases = append(c.Aliases, Alias{ptt.AliasID(id), AliasStanding(strings.ToLower(a.Attr("status")))})
		}
	}
	c.TakeOver = slices.ContainsFunc(tuple.Descendants("take-over"), func(e *xmltext.Element) bool {
		return strings.EqualFold(e.Text(), "true") || e.Text() == "1"
	})
}
