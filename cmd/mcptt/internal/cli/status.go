package cli

import (
	"context"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/mcptt-go/mcptt"
	"github.com/mcptt-go/mcptt/cmd/mcptt/internal/wording"
)

// overview is everything that `status` shows.
type overview struct {
	mcptt.Status
	Version          string                 `json:"version"`
	Sessions         []mcptt.Session        `json:"sessions"`
	Calls            []mcptt.Call           `json:"calls"`
	Alerts           []mcptt.Alert          `json:"alerts"`
	GroupEmergencies []mcptt.GroupEmergency `json:"group_emergencies"`
	Aliases          []mcptt.Alias          `json:"aliases"`
}

// Status prints the client, its sessions, its calls and the alerts it knows of.
func (r *Remote) Status(ctx context.Context) (err error) {
	var o overview
	if err := r.do(ctx, http.MethodGet, "/status", nil, &o); err != nil {
		return err
	}
	if o.Sessions, err = items[mcptt.Session](ctx, r, "/sessions"); err != nil {
		return err
	}
	if o.Calls, err = items[mcptt.Call](ctx, r, "/calls"); err != nil {
		return err
	}
	if o.Alerts, err = items[mcptt.Alert](ctx, r, "/alerts"); err != nil {
		return err
	}
	if o.Aliases, err = items[mcptt.Alias](ctx, r, "/aliases"); err != nil {
		return err
	}
	if o.GroupEmergencies, err = items[mcptt.GroupEmergency](ctx, r, "/group-emergencies"); err != nil {
		return err
	}
	if r.opts.JSON {
		return r.result(o, "")
	}
	o.Status = wording.WithoutEchoes(o.Status)
	if err := table(r.opts.Out, o.summary()); err != nil {
		return err
	}
	for _, rows := range [][][]string{o.callRows(), o.alertRows(), aliasRows(slices.DeleteFunc(o.Aliases, func(a mcptt.Alias) bool { return a.State == mcptt.AliasInactive }))} {
		if len(rows) > 1 {
			fmt.Fprintln(r.opts.Out)
			if err := table(r.opts.Out, rows); err != nil {
				return err
			}
		}
	}
	return nil
}

func (o overview) summary() [][]string {
	var groups, sessions []string
	for _, g := range o.Groups {
		groups = append(groups, string(g)+o.affiliation(g))
	}
	for _, s := range o.Sessions {
		sessions = append(sessions, fmt.Sprintf("%s %s", s.ID, s.State))
	}
	rows := slices.Concat([][]string{{"User", string(o.User)}}, logonRows(o.Logon, time.Now()), [][]string{
		{"Mode", join(", ", string(o.Mode), when(!o.Ready, "NOT READY"))},
		{"On-network", describeServer(o.Status)},
		{"Off-network", describeSidelink(o.OffNet)},
		{"Groups", strings.Join(groups, ", ")},
		{"Sessions", strings.Join(sessions, ", ")},
		{"Location", describeLocating(o.Location)},
		{"Codecs", join(", ", o.Codecs...)},
	})
	rows = append(rows, keyRows(o.Status)...)
	if o.SelectedGroup != "" {
		rows = append(rows, []string{"Selected", string(o.SelectedGroup)})
	}
	for _, e := range o.GroupEmergencies {
		rows = append(rows, []string{"Emergency", describeEmergency(e)})
	}
	for _, advice := range o.Advice {
		rows = append(rows, []string{"Advice", advice})
	}
	return rows
}

func logonRows(l *mcptt.LogonStatus, now time.Time) [][]string {
	if l == nil {
		return nil
	}
	state := describeLogon(l)
	switch left := l.TokenExpiry.Sub(now).Round(time.Second); {
	case l.State == mcptt.LoggedOff:
		state += `; "mcptt login" logs on again`
	case l.TokenExpiry.IsZero():
	case left > 0:
		state += fmt.Sprintf(", token good for %v", left)
	default:
		state += fmt.Sprintf(", token expired %v ago", -left)
	}
	rows := [][]string{{"Log-on", state}}
	for _, trouble := range describeTroubles(l, now) {
		rows = append(rows, []string{"Stuck", trouble})
	}
	for _, step := range l.Steps {
		if step.State == mcptt.StepRunning || step.State == mcptt.StepAbsent {
			rows = append(rows, []string{"Step", describeStep(step, now)})
		}
	}
	for _, warning := range l.Warnings {
		rows = append(rows, []string{"Warning", warning})
	}
	return rows
}

func (o overview) affiliation(group mcptt.GroupID) string {
	if o.OnNet != nil {
		for _, a := range o.OnNet.Affiliations {
			if a.Group == group {
				return " (" + string(a.State) + ")"
			}
		}
	}
	return ""
}

func (o overview) callRows() [][]string {
	rows := [][]string{{"CALL", "KIND", "TARGET", "NETWORK", "STATE", "PRIORITY", "VOICE", "FLOOR"}}
	for _, c := range o.Calls {
		rows = append(rows, []string{
			string(c.ID), string(c.Kind), describeTarget(c), string(c.Network), string(c.State),
			string(c.Priority), protection(c), describeTalk(c),
		})
	}
	return rows
}

func (o overview) alertRows() [][]string {
	rows := [][]string{{"ALERT", "USER", "GROUP", "SINCE", "NETWORKS", "NOTES"}}
	for _, a := range o.Alerts {
		rows = append(rows, []string{
			string(a.ID), inRole(a.User, a.Alias), string(a.Group), a.RaisedAt.Local().Format(time.TimeOnly), join(",", a.Networks...),
			join(", ", when(a.Own, "own"), describeAcknowledgement(a), a.Organization, describeLocation(a.Location)),
		})
	}
	return rows
}
