package cli

import (
	"context"
	"errors"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/mcptt-go/mcptt"
)

// Aliases prints the user's functional aliases.
func (r *Remote) Aliases(ctx context.Context) error {
	aliases, err := items[mcptt.Alias](ctx, r, "/aliases")
	if err != nil {
		return err
	}
	if r.opts.JSON || len(aliases) == 0 {
		return r.result(aliases, "this user has no functional alias")
	}
	return table(r.opts.Out, aliasRows(aliases))
}

func aliasRows(aliases []mcptt.Alias) [][]string {
	rows := [][]string{{"ALIAS", "STATE", "NOTES"}}
	for _, a := range aliases {
		rows = append(rows, []string{string(a.ID), string(a.State), join(", ", when(a.Presented, "presented"), a.Detail)})
	}
	return rows
}

// ActivateAlias asks for an alias, and waits for the verdict.
func (r *Remote) ActivateAlias(ctx context.Context, name string, takeOver bool) error {
	return r.changeAlias(ctx, http.MethodPut, name, map[string]bool{"take_over": takeOver}, mcptt.AliasActive)
}

// DeactivateAlias gives one up, and waits likewise.
func (r *Remote) DeactivateAlias(ctx context.Context, name string) error {
	return r.changeAlias(ctx, http.MethodDelete, name, nil, mcptt.AliasInactive)
}

func (r *Remote) changeAlias(ctx context.Context, method, name string, body any, want mcptt.AliasState) error {
	id, err := r.fullAlias(ctx, name)
	if err != nil {
		return err
	}
	patience, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	// The stream opens first, so that it cannot miss the verdict.
	stream, err := r.events(patience, "", string(mcptt.EventAlias))
	if err != nil {
		return err
	}
	defer stream.close()
	var alias mcptt.Alias
	err = r.do(ctx, method, "/aliases/"+url.PathEscape(id), body, &alias)
	for err == nil && isUnsettled(alias) && alias.Detail == "" {
		if _, _, ended := stream.next(); ended != nil {
			break
		}
		alias, err = r.alias(ctx, alias.ID)
	}
	switch {
	case err != nil:
		return err
	case alias.State == want:
		return r.result(alias, describeAlias(alias))
	case r.opts.JSON:
		err = r.result(alias, "")
	}
	return errors.Join(err, errors.New(safe(join("; ", describeAlias(alias), when(isUnsettled(alias), "the daemon goes on asking")))))
}

func isUnsettled(a mcptt.Alias) bool {
	return a.State == mcptt.AliasActivating || a.State == mcptt.AliasDeactivating
}

func (r *Remote) alias(ctx context.Context, id mcptt.AliasID) (mcptt.Alias, error) {
	aliases, err := items[mcptt.Alias](ctx, r, "/aliases")
	if i := slices.IndexFunc(aliases, func(a mcptt.Alias) bool { return a.ID == id }); i >= 0 {
		return aliases[i], err
	}
	return mcptt.Alias{ID: id, State: mcptt.AliasInactive}, err
}

// fullAlias turns "pump1" into the user's alias of that name, or else into an ID in the
// user's own domain.
func (r *Remote) fullAlias(ctx context.Context, name string) (string, error) {
	if name == "" {
		return "", errors.New("name a functional alias")
	}
	var status mcptt.Status
	if err := r.do(ctx, http.MethodGet, "/status", nil, &status); err != nil {
		return "", err
	}
	aliases, err := items[mcptt.Alias](ctx, r, "/aliases")
	for _, a := range aliases {
		if strings.HasPrefix(string(a.ID), "sip:"+name+"@") {
			return string(a.ID), nil
		}
	}
	return fullID(name, mcptt.Status{User: status.User}), err
}

func describeAlias(a mcptt.Alias) string {
	return join(": ", join(", ", string(a.ID)+" "+string(a.State), when(a.Presented, "presented")), a.Detail)
}

// inRole names a user or a target with a functional alias, if there is one.
func inRole[ID ~string](id ID, alias mcptt.AliasID) string {
	return string(id) + when(alias != "" && string(alias) != string(id), " as "+string(alias))
}
