package rest

import (
	"encoding/json"
	"net/url"

	"github.com/mcptt-go/mcptt"
)

func (a *API) config(*request) (reply, error) {
	snapshot := a.client.Settings().Snapshot()
	return tagged(snapshot, snapshot.ETag), nil
}

func (a *API) patchConfig(r *request) (reply, error) {
	options, err := r.changeOptions()
	if err != nil {
		return reply{}, err
	}
	result, err := a.client.Settings().Patch(r.body, options)
	return r.changed(result, result), err
}

func (a *API) importDocument(r *request) (reply, error) {
	options, err := r.changeOptions()
	if err != nil {
		return reply{}, err
	}
	result, err := a.client.Settings().Import(r.body, options)
	return r.changed(result, result.ChangeResult), err
}

// leaf answers with one leaf of the management object, or with all at its root.
func (a *API) leaf(r *request) (reply, error) {
	settings := a.client.Settings()
	if r.leafPath() == "" {
		return list(settings.Leaves()), nil
	}
	// The tag is read first: if a change slips in, it is the tag that is stale.
	etag := settings.Snapshot().ETag
	leaf, err := settings.Leaf(r.leafPath())
	return tagged(leaf, etag), err
}

func (a *API) setLeaf(r *request) (reply, error) {
	options, err := r.changeOptions()
	if err != nil {
		return reply{}, err
	}
	var body struct {
		Value json.RawMessage `json:"value"`
	}
	if err := r.decode(&body); err != nil {
		return reply{}, err
	}
	if body.Value == nil {
		return reply{}, invalid(`value is missing; send {"value": 150}, or {"value": null} to reset the leaf`)
	}
	result, err := a.client.Settings().SetLeaf(r.leafPath(), body.Value, options)
	return r.changed(result, result), err
}

// leafPath undoes the escapes that echo leaves in when a URL has more than it needs.
func (r *request) leafPath() string {
	path := r.Param("*")
	if plain, err := url.PathUnescape(path); err == nil && r.Request().URL.RawPath != "" {
		return plain
	}
	return path
}

func (r *request) changeOptions() (mcptt.ChangeOptions, error) {
	dryRun, err := r.flag("dry_run")
	return mcptt.ChangeOptions{By: r.who(), IfMatch: r.Request().Header.Get("If-Match"), DryRun: dryRun}, err
}

// changed logs the keys of a change, and never its values, which may be secrets.
func (r *request) changed(body any, result mcptt.ChangeResult) reply {
	r.note("keys", result.Changed, "dry_run", result.DryRun)
	return tagged(body, result.ETag)
}

func tagged(body any, etag string) reply {
	rep := ok(body)
	rep.etag = etag
	return rep
}

func (a *API) keys(*request) (reply, error) { return ok(a.client.Keys()), nil }

func (a *API) importKeys(r *request) (reply, error) {
	summary, err := a.client.ImportKeys(r.body)
	return ok(summary), err
}
