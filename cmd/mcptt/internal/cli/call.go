package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/mcptt-go/mcptt"
)

// Call places a call and, if wait is set, stays until it is active or has failed.
// The request's target may be short or empty, and its kind empty: see resolve.
func (r *Remote) Call(ctx context.Context, request mcptt.CallRequest, wait bool) error {
	var status mcptt.Status
	if err := r.do(ctx, http.MethodGet, "/status", nil, &status); err != nil {
		return err
	}
	if status.User == "" && status.Logon != nil {
		// Without a user there are no groups and no domain to complete the target from.
		return errors.New("nobody is logged on yet; " + safe(cmp.Or(status.Logon.Problem, `"mcptt status" shows how far the log-on is`)))
	}
	if request.ToAlias {
		alias, err := r.fullAlias(ctx, string(request.Target))
		if err != nil {
			return err
		}
		request.Target, request.Kind = mcptt.Target(alias), cmp.Or(request.Kind, mcptt.KindPrivate)
	}
	request, err := resolve(request, status)
	if err != nil {
		return err
	}
	var call mcptt.Call
	if err := r.do(ctx, http.MethodPost, "/calls", request, &call); err != nil {
		return err
	}
	if !wait {
		return r.result(call, describeCall(call))
	}
	err = r.reportOnceSettled(ctx, call.ID)
	if errors.Is(err, errInterrupted) {
		// Giving up must not leave the other end ringing.
		err = errors.Join(err, r.do(context.WithoutCancel(ctx), http.MethodDelete, callPath(call.ID), nil, nil))
	}
	return err
}

// resolve fills in what a person leaves out. Without a kind, a target that is
// not among the client's groups is a user, unless it has no groups at all.
func resolve(request mcptt.CallRequest, status mcptt.Status) (mcptt.CallRequest, error) {
	chosen := status.SelectedGroup != "" || request.Priority.Outranks(mcptt.PriorityNormal) && len(status.Groups) > 1
	if request.Target == "" && request.Kind != mcptt.KindPrivate && chosen {
		request.Kind = cmp.Or(request.Kind, mcptt.KindGroup)
		return request, nil // the daemon knows the selected group, and those for emergencies
	}
	if request.Target == "" {
		if len(status.Groups) != 1 || request.Kind == mcptt.KindPrivate {
			return request, fmt.Errorf("name a user or a group to call%s",
				when(len(status.Groups) > 0, "; the groups are "+safe(join(", ", status.Groups...))))
		}
		request.Target = mcptt.Target(status.Groups[0])
	}
	request.Target = mcptt.Target(fullID(string(request.Target), status))
	if request.Kind == "" {
		request.Kind = mcptt.KindPrivate
		if len(status.Groups) == 0 || slices.Contains(status.Groups, mcptt.GroupID(request.Target)) {
			request.Kind = mcptt.KindGroup
		}
	}
	return request, nil
}

// fullID turns "fire" into the group of that name, or else into an ID in the
// user's own domain.
func fullID(name string, status mcptt.Status) string {
	switch {
	case name == "" || strings.Contains(name, ":"):
		return name
	case strings.Contains(name, "@"):
		return "sip:" + name
	}
	for _, group := range status.Groups {
		if strings.HasPrefix(string(group), "sip:"+name+"@") || string(group) == "tel:"+name {
			return string(group)
		}
	}
	_, domain, _ := strings.Cut(string(status.User), "@")
	return "sip:" + name + "@" + domain
}

// follow shows each state of a call to visit, until that returns true or the call ends.
func (r *Remote) follow(ctx context.Context, id mcptt.CallID, visit func(mcptt.Call) (done bool)) (call mcptt.Call, err error) {
	// The stream opens first, so that no change falls between it and the snapshot.
	stream, err := r.events(ctx, "", string(mcptt.EventCall))
	if err != nil {
		return call, err
	}
	defer stream.close()
	for {
		call = mcptt.Call{}
		if err := r.do(ctx, http.MethodGet, callPath(id), nil, &call); err != nil {
			return call, err
		}
		if call.State == mcptt.Ended || visit(call) {
			return call, nil
		}
		for changed := false; !changed; {
			e, _, err := stream.next()
			if ctx.Err() != nil {
				return call, errInterrupted
			}
			if err != nil {
				return call, err
			}
			changed = e.Call == nil || e.Call.ID == id
		}
	}
}

func (r *Remote) reportOnceSettled(ctx context.Context, id mcptt.CallID) error {
	call, err := r.follow(ctx, id, func(c mcptt.Call) bool { return c.State == mcptt.Active })
	if err != nil {
		return err
	}
	if call.State == mcptt.Active {
		return r.result(call, describeCall(call))
	}
	if r.opts.JSON {
		err = r.result(call, "")
	}
	return errors.Join(err, errors.New(safe(describeCall(call))))
}

var errNone = errors.New("there is no")

// choose returns id, or else that of the only call, or the only ringing one.
func (r *Remote) choose(ctx context.Context, id mcptt.CallID, ringing bool) (mcptt.CallID, error) {
	if id != "" {
		return id, nil
	}
	calls, err := items[mcptt.Call](ctx, r, "/calls")
	if err != nil {
		return "", err
	}
	calls = slices.DeleteFunc(calls, func(c mcptt.Call) bool { return ringing && c.State != mcptt.Ringing })
	what := when(ringing, "ringing ") + "call"
	switch len(calls) {
	case 0:
		return "", fmt.Errorf("%w %s", errNone, what)
	case 1:
		return calls[0].ID, nil
	}
	choices := "there is more than one " + what + "; name one of:"
	for _, c := range calls {
		choices += "\n  " + safe(describeCall(c))
	}
	return "", errors.New(choices)
}

// Answer accepts a ringing call, or rejects it.
func (r *Remote) Answer(ctx context.Context, id mcptt.CallID, reject bool) error {
	id, err := r.choose(ctx, id, true)
	if err != nil {
		return err
	}
	if reject {
		var call mcptt.Call
		if err := r.do(ctx, http.MethodPost, callPath(id)+"/reject", nil, &call); err != nil {
			return err
		}
		return r.result(call, string(id)+" rejected")
	}
	if err := r.do(ctx, http.MethodPost, callPath(id)+"/accept", nil, nil); err != nil {
		return err
	}
	return r.reportOnceSettled(ctx, id)
}

// SetPriority asks for a call's priority to change, and waits for the verdict.
func (r *Remote) SetPriority(ctx context.Context, id mcptt.CallID, priority mcptt.Priority) error {
	id, err := r.choose(ctx, id, false)
	if err != nil {
		return err
	}
	if err := r.do(ctx, http.MethodPut, callPath(id)+"/priority", map[string]mcptt.Priority{"priority": priority}, nil); err != nil {
		return err
	}
	patience, cancel := context.WithTimeout(ctx, dialTimeout)
	defer cancel()
	call, err := r.follow(patience, id, func(c mcptt.Call) bool { return c.Priority == priority })
	if err != nil && (ctx.Err() != nil || patience.Err() == nil) {
		return err
	}
	if call.Priority != priority {
		return errors.New("the network has not taken the change; `mcptt watch` shows a refusal and its reason")
	}
	return r.result(call, describeCall(call))
}

// Hangup leaves one call, or all of them.
func (r *Remote) Hangup(ctx context.Context, id mcptt.CallID, all bool) error {
	if !all {
		id, err := r.choose(ctx, id, false)
		if err != nil {
			return err
		}
		return r.hangup(ctx, id)
	}
	calls, err := items[mcptt.Call](ctx, r, "/calls")
	for _, c := range calls {
		err = errors.Join(err, r.hangup(ctx, c.ID))
	}
	return err
}

func (r *Remote) hangup(ctx context.Context, id mcptt.CallID) error {
	if err := r.do(ctx, http.MethodDelete, callPath(id), nil, nil); err != nil {
		return err
	}
	call, err := r.follow(ctx, id, func(mcptt.Call) bool { return false })
	if err != nil {
		return err
	}
	return r.result(call, describeCall(call))
}
