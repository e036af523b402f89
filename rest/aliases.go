package rest

import (
	"net/url"

	"github.com/mcptt-go/mcptt"
)

// aliasID undoes the escapes that echo leaves in, which it does only where they are not
// Go's own.
func (r *request) aliasID() mcptt.AliasID {
	id := r.Param("id")
	if plain, err := url.PathUnescape(id); err == nil && r.Request().URL.RawPath != "" {
		id = plain
	}
	return mcptt.AliasID(id)
}

func (a *API) aliases(*request) (reply, error) { return list(a.client.Aliases()), nil }

func (a *API) activateAlias(r *request) (reply, error) {
	var body struct {
		TakeOver bool `json:"take_over"`
	}
	if err := r.decode(&body); err != nil {
		return reply{}, err
	}
	activate := a.client.ActivateAlias
	if body.TakeOver {
		activate = a.client.TakeOverAlias
	}
	r.note("take_over", body.TakeOver)
	alias, err := activate(r.aliasID())
	return ok(alias), err
}

func (a *API) deactivateAlias(r *request) (reply, error) {
	alias, err := a.client.DeactivateAlias(r.aliasID())
	return ok(alias), err
}

func (a *API) participants(r *request) (reply, error) {
	participants, err := a.client.Participants(r.callID())
	return ok(participants), err
}
