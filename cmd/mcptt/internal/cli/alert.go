package cli

import (
	"context"
	"errors"
	"net/http"
	"net/url"
	"slices"

	"github.com/mcptt-go/mcptt"
)

// RaiseAlert raises this user's emergency alert in a group, or else where the daemon chooses.
func (r *Remote) RaiseAlert(ctx context.Context, group string) error {
	group, err := r.fullGroup(ctx, group)
	if err != nil {
		return err
	}
	var alert mcptt.Alert
	if err := r.do(ctx, http.MethodPost, "/alerts", map[string]string{"group": group}, &alert); err != nil {
		return err
	}
	return r.result(alert, describeAlert(alert))
}

// CancelAlerts cancels the alert with an ID, or this user's own in a group, or
// with no name all this user's own.
func (r *Remote) CancelAlerts(ctx context.Context, name string) error {
	group, err := r.fullGroup(ctx, name)
	if err != nil {
		return err
	}
	alerts, err := items[mcptt.Alert](ctx, r, "/alerts")
	if err != nil {
		return err
	}
	alerts = slices.DeleteFunc(alerts, func(a mcptt.Alert) bool {
		named := string(a.ID) == name || a.Own && (name == "" || string(a.Group) == group)
		return !named
	})
	if len(alerts) == 0 {
		return errors.New("there is no such alert to cancel; `mcptt status` lists them")
	}
	for _, alert := range alerts {
		if err := r.do(ctx, http.MethodDelete, "/alerts/"+url.PathEscape(string(alert.ID)), nil, nil); err != nil {
			return err
		}
		alert.Active = false
		if err := r.result(alert, describeAlert(alert)); err != nil {
			return err
		}
	}
	return nil
}

func (r *Remote) fullGroup(ctx context.Context, name string) (string, error) {
	if name == "" {
		return "", nil
	}
	var status mcptt.Status
	err := r.do(ctx, http.MethodGet, "/status", nil, &status)
	return fullID(name, status), err
}

func describeAcknowledgement(a mcptt.Alert) string {
	by := join(" and ", when(a.AcknowledgedOn.On, "the server"), when(a.AcknowledgedOn.Off, "a peer"))
	return when(a.Acknowledged, join(" by ", "acknowledged", by))
}
