package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/mcptt-go/mcptt"
)

// verdictTimeout outlasts the daemon's own wait for the server or another device.
const verdictTimeout = 30 * time.Second

type selection struct {
	User  mcptt.UserID  `json:"user"`
	Group mcptt.GroupID `json:"group"`
}

func (r *Remote) showSelection(s selection) error {
	return r.result(s, fmt.Sprintf("%s has %s selected", s.User, cmp.Or(s.Group, "no group")))
}

// Select selects a group, or none, or with neither shows the one that is selected.
func (r *Remote) Select(ctx context.Context, name string, none bool) error {
	group, err := r.fullGroup(ctx, name)
	switch {
	case err != nil:
	case none:
		err = r.do(ctx, http.MethodDelete, "/selection", nil, nil)
	case group != "":
		err = r.do(ctx, http.MethodPut, "/selection", map[string]string{"group": group}, nil)
	}
	var status mcptt.Status
	if err == nil {
		err = r.do(ctx, http.MethodGet, "/status", nil, &status)
	}
	if err != nil {
		return err
	}
	return r.showSelection(selection{status.User, status.SelectedGroup})
}

// SelectFor changes another user's selected group, and waits for that device's answer.
func (r *Remote) SelectFor(ctx context.Context, user, group string) error {
	var status mcptt.Status
	if err := r.do(ctx, http.MethodGet, "/status", nil, &status); err != nil {
		return err
	}
	asked := selection{mcptt.UserID(fullID(user, mcptt.Status{User: status.User})), mcptt.GroupID(fullID(group, status))}
	if err := r.doWithin(ctx, verdictTimeout, http.MethodPost, "/selection/remote", asked, nil); err != nil {
		return err
	}
	return r.showSelection(asked)
}

// Emergencies prints the groups that are in emergency or imminent peril.
func (r *Remote) Emergencies(ctx context.Context) error {
	all, err := items[mcptt.GroupEmergency](ctx, r, "/group-emergencies")
	if err == nil && len(all) == 0 {
		r.remark("the server has told of no emergency or imminent peril")
	}
	for _, e := range all {
		err = errors.Join(err, r.result(e, describeEmergency(e)))
	}
	return err
}

// EndEmergency ends a group's emergency or imminent peril, and waits for the server's verdict.
func (r *Remote) EndEmergency(ctx context.Context, name string, priority mcptt.Priority) error {
	group, err := r.fullGroup(ctx, name)
	if err != nil {
		return err
	}
	asked := struct {
		Group    string         `json:"group"`
		Priority mcptt.Priority `json:"priority,omitempty"`
	}{group, priority}
	if err := r.doWithin(ctx, verdictTimeout, http.MethodPost, "/group-emergencies/end", asked, nil); err != nil {
		return err
	}
	return r.result(asked, group+": the server has confirmed the end")
}

func describeEmergency(e mcptt.GroupEmergency) string {
	what := fmt.Sprintf("%s in %s", strings.ToUpper(string(e.Priority)), e.Group)
	switch {
	case !e.Active && e.Current:
		return what + " is over"
	case !e.Active:
		return what + " is no longer listed; its end was not confirmed"
	}
	return join(", ", what+" since "+e.Since.Local().Format(time.TimeOnly), when(e.User != "", "by "+string(e.User)),
		when(!e.Current, "not current: its end may have been missed"))
}

// Rejoin returns to a call of the history, or with "" to the latest that can be rejoined.
func (r *Remote) Rejoin(ctx context.Context, id mcptt.CallID) error {
	if id == "" {
		history, err := items[mcptt.Call](ctx, r, "/history")
		if err != nil {
			return err
		}
		i := slices.IndexFunc(history, func(c mcptt.Call) bool { return c.Rejoinable })
		if i < 0 {
			return errors.New("there is no group call to rejoin")
		}
		id = history[i].ID
	}
	var call mcptt.Call
	if err := r.doWithin(ctx, verdictTimeout, http.MethodPost, callPath(id)+"/rejoin", nil, &call); err != nil {
		return err
	}
	return r.result(call, describeCall(call))
}

// chooseToTalk is choose, but with a group selected it returns "", which is the daemon's button.
func (r *Remote) chooseToTalk(ctx context.Context, id mcptt.CallID) (mcptt.CallID, error) {
	var status mcptt.Status
	if id == "" {
		if err := r.do(ctx, http.MethodGet, "/status", nil, &status); err != nil || status.SelectedGroup != "" {
			return "", err
		}
	}
	id, err := r.choose(ctx, id, false)
	if errors.Is(err, errNone) {
		err = fmt.Errorf("%w; start one with `mcptt call`, or give the button a group with `mcptt select`", err)
	}
	return id, err
}

// talkPath is where /ptt and /audio are for a call, or with "" for the button.
func talkPath(id mcptt.CallID) string { return when(id != "", callPath(id)) }
