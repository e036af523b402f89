package sipbody

import (
	"strings"

	"github.com/mcptt-go/mcptt/internal/xmltext"
	"github.com/mcptt-go/mcptt/ptt"
)

// Presence is a user's affiliations or functional aliases as a pidf document (TS 24.379 clause 9.3.1).
type Presence struct {
	User    ptt.UserID
	Clients []Client
	// PublishID is the p-id, which names one PUBLISH.
	PublishID string
	// AliasPublishID is the p-id-fa, which does so for aliases.
	AliasPublishID string
}

// Client is the tuple of one of the user's clients.
type Client struct {
	ID           string
	Affiliations []Affiliation
	Aliases      []Alias
	// TakeOver asks for the aliases even if others hold them.
	TakeOver bool
}

// Affiliation is one group in a tuple. A PUBLISH leaves Status empty.
type Affiliation struct {
	Group  ptt.GroupID
	Status AffiliationStatus
}

// AffiliationStatus is the server's word on a group.
type AffiliationStatus string

// The affiliation statuses.
const (
	Affiliating   AffiliationStatus = "affiliating"
	Affiliated    AffiliationStatus = "affiliated"
	Deaffiliating AffiliationStatus = "deaffiliating"
)

// Of returns the affiliations of one client.
func (p *Presence) Of(clientID string) []Affiliation { return p.tupleOf(clientID).Affiliations }

// tupleOf allows for servers that keep all by user, in a tuple that bears the user's ID or none.
func (p *Presence) tupleOf(clientID string) Client {
	for _, id := range []string{clientID, string(p.User), ""} {
		for _, client := range p.Clients {
			if strings.EqualFold(client.ID, id) {
				return client
			}
		}
	}
	return Client{}
}

func (p *Presence) marshal() []byte {
	w := newWriter()
	prefix, namespace := "xmlns:m", "urn:3gpp:ns:mcpttPresInfo:1.0"
	if p.IsOfAliases() {
		prefix, namespace = "xmlns:fa", aliasNamespace
	}
	w.start("presence", "xmlns", "urn:ietf:params:xml:ns:pidf", prefix, namespace, "entity", string(p.User))
	for _, client := range p.Clients {
		w.start("tuple", "id", client.ID)
		w.start("status")
		for _, a := range client.Affiliations {
			w.empty("m:affiliation", "group", string(a.Group), "status", string(a.Status))
		}
		client.writeAliases(w)
		w.end("status", "tuple")
	}
	w.plain("m:p-id", p.PublishID)
	w.plain("fa:p-id-fa", p.AliasPublishID)
	w.end("presence")
	return w.Bytes()
}

func readPresence(root *xmltext.Element) (*Presence, error) {
	presence := &Presence{User: ptt.UserID(root.Attr("entity")), PublishID: unwrap(root.First("p-id")), AliasPublishID: unwrap(root.First("p-id-fa"))}
	for _, tuple := range root.Descendants("tuple") {
		client := Client{ID: tuple.Attr("id")}
		client.readAliases(tuple)
		for _, a := range tuple.Descendants("affiliation") {
			if group := a.Attr("group"); group != "" {
				status := AffiliationStatus(strings.ToLower(a.Attr("status")))
				client.Affiliations = append(client.Affiliations, Affiliation{ptt.GroupID(group), status})
			}
		}
		presence.Clients = append(presence.Clients, client)
	}
	return presence, nil
}
