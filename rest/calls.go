package rest

import (
	"cmp"
	"time"

	"github.com/mcptt-go/mcptt"
)

// callID is never empty, which to the client would mean any call.
func (r *request) callID() mcptt.CallID { return mcptt.CallID(cmp.Or(r.Param("id"), "-")) }

func (a *API) calls(*request) (reply, error) { return list(a.client.Calls()), nil }

func (a *API) history(*request) (reply, error) { return list(a.client.History()), nil }

func (a *API) call(r *request) (reply, error) {
	call, err := a.client.Call(r.callID())
	return ok(call), err
}

// callAfter answers with the call as an action has left it.
func (a *API) callAfter(r *request, actionErr error) (reply, error) {
	if actionErr != nil {
		return reply{}, actionErr
	}
	return a.call(r)
}

func (a *API) dial(r *request) (reply, error) {
	var body mcptt.CallRequest
	if err := r.decode(&body); err != nil {
		return reply{}, err
	}
	call, err := a.client.Dial(body)
	if err != nil {
		return reply{}, err
	}
	r.note("kind", call.Kind, "target", call.Target, "priority", call.Priority)
	return r.created(string(call.ID), call), nil
}

func (a *API) hangup(r *request) (reply, error) { return noContent, a.client.Hangup(r.callID()) }

func (a *API) accept(r *request) (reply, error) { return a.callAfter(r, a.client.Accept(r.callID())) }

func (a *API) reject(r *request) (reply, error) { return a.callAfter(r, a.client.Reject(r.callID())) }

func (a *API) setPriority(r *request) (reply, error) {
	var body struct {
		Priority mcptt.Priority `json:"priority"`
	}
	if err := r.decode(&body); err != nil {
		return reply{}, err
	}
	if body.Priority == "" {
		return reply{}, invalid(`priority is missing; send {"priority": "emergency"}, "imminent-peril" or "normal"`)
	}
	r.note("priority", clip(string(body.Priority)))
	return a.callAfter(r, a.client.SetPriority(r.callID(), body.Priority))
}

func (r *request) pressOptions() (mcptt.PressOptions, error) {
	var body struct {
		Lease   duration      `json:"lease"`
		Network mcptt.Network `json:"network"`
	}
	err := r.decode(&body)
	return mcptt.PressOptions{Lease: time.Duration(body.Lease), Network: body.Network}, err
}

func (a *API) press(r *request) (reply, error) {
	options, err := r.pressOptions()
	if err != nil {
		return reply{}, err
	}
	return a.callAfter(r, a.client.Press(r.callID(), options))
}

func (a *API) release(r *request) (reply, error) { return noContent, a.client.Release(r.callID()) }

func (a *API) alerts(*request) (reply, error) { return list(a.client.Alerts()), nil }

func (a *API) alert(r *request) (reply, error) {
	return member(r, "alert", a.client.Alerts(), func(al mcptt.Alert) string { return string(al.ID) })
}

func (a *API) raiseAlert(r *request) (reply, error) {
	var body struct {
		Group mcptt.GroupID `json:"group"`
	}
	if err := r.decode(&body); err != nil {
		return reply{}, err
	}
	alert, err := a.client.RaiseAlert(body.Group)
	if err != nil {
		return reply{}, err
	}
	r.note("group", alert.Group)
	return r.created(string(alert.ID), alert), nil
}

func (a *API) cancelAlert(r *request) (reply, error) {
	return noContent, a.client.CancelAlert(mcptt.AlertID(r.Param("id")))
}
