package rest

import (
	"github.com/mcptt-go/mcptt"
)

// selection is a selected group, the user's own or another's.
type selection struct {
	User  mcptt.UserID  `json:"user"`
	Group mcptt.GroupID `json:"group"`
}

func (a *API) selectGroup(r *request) (reply, error) {
	var body struct {
		Group mcptt.GroupID `json:"group"`
	}
	if err := r.decode(&body); err != nil {
		return reply{}, err
	}
	if body.Group == "" {
		return reply{}, invalid(`group is missing; send {"group": "sip:fire@example.org"}, or use DELETE to select none`)
	}
	r.note("group", clip(string(body.Group)))
	if err := a.client.SelectGroup(body.Group, r.who()); err != nil {
		return reply{}, err
	}
	return a.status(r)
}

func (a *API) selectNone(r *request) (reply, error) {
	return noContent, a.client.SelectGroup("", r.who())
}

// selectFor answers once the other user's device has.
func (a *API) selectFor(r *request) (reply, error) {
	var body selection
	if err := r.decode(&body); err != nil {
		return reply{}, err
	}
	r.note("user", clip(string(body.User)), "group", clip(string(body.Group)))
	return ok(body), a.client.SelectGroupFor(r.ctx, body.User, body.Group)
}

func (a *API) pressButton(r *request) (reply, error) {
	options, err := r.pressOptions()
	if err != nil {
		return reply{}, err
	}
	call, err := a.client.PressButton(options)
	r.note("call", call.ID)
	return ok(call), err
}

func (a *API) releaseButton(*request) (reply, error) { return noContent, a.client.Release("") }

func (a *API) speakByButton(r *request) (reply, error) { return a.speakIn(r, "") }

func (a *API) groupEmergencies(*request) (reply, error) {
	return list(a.client.GroupEmergencies()), nil
}

// endGroupEmergency answers with the server's verdict.
func (a *API) endGroupEmergency(r *request) (reply, error) {
	var body struct {
		Group    mcptt.GroupID  `json:"group"`
		Priority mcptt.Priority `json:"priority"`
	}
	if err := r.decode(&body); err != nil {
		return reply{}, err
	}
	r.note("group", clip(string(body.Group)))
	return noContent, a.client.EndGroupEmergency(r.ctx, body.Group, body.Priority)
}

// rejoin answers once the call is up, or known to be out of reach.
func (a *API) rejoin(r *request) (reply, error) {
	call, err := a.client.Rejoin(r.ctx, r.callID())
	r.note("call", call.ID)
	return ok(call), err
}
