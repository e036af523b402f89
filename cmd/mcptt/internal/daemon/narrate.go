package daemon

import (
	"cmp"
	"slices"

	"github.com/mcptt-go/mcptt"
	"github.com/mcptt-go/mcptt/cmd/mcptt/internal/wording"
)

// narrate logs what an operator wants to find afterwards, until the client
// closes. It reads a subscription, so a stalled log never delays a call.
func (d *daemon) narrate(events *mcptt.Subscription) {
	type stage struct {
		state    mcptt.CallState
		priority mcptt.Priority
	}
	told := map[mcptt.CallID]stage{}
	bursts := map[mcptt.CallID]burstCarriers{}
	var status mcptt.Status
	for e := range events.Events() {
		switch e.Type {
		case mcptt.EventCall:
			now := stage{e.Call.State, e.Call.Priority}
			if told[e.Call.ID] != now {
				d.logCall(*e.Call)
			}
			bursts[e.Call.ID] = d.logCarriers(bursts[e.Call.ID], *e.Call)
			if told[e.Call.ID] = now; now.state == mcptt.Ended {
				delete(told, e.Call.ID)
				delete(bursts, e.Call.ID)
			}
		case mcptt.EventStatus:
			d.logStatus(status, *e.Status)
			status = *e.Status
		case mcptt.EventMove:
			d.log.Info("call moved", "call", e.CallID, "network", e.Network, "reason", e.Move.Reason)
		case mcptt.EventAlert:
			d.log.Warn("emergency alert", "alert", e.Alert.ID, "active", e.Alert.Active, "user", e.Alert.User,
				"group", e.Alert.Group, "networks", e.Alert.Networks, "acknowledged", e.Alert.Acknowledged,
				"by_server", e.Alert.AcknowledgedOn.On)
		case mcptt.EventAlias:
			d.log.Info("functional alias", "alias", e.Alias.ID, "state", e.Alias.State, "presented", e.Alias.Presented)
		case mcptt.EventGroupEmergency:
			g := e.GroupEmergency
			d.log.Warn("group in "+string(g.Priority), "group", g.Group, "active", g.Active, "current", g.Current, "user", g.User)
		case mcptt.EventNotice:
			d.logNotice(e)
		case mcptt.EventSettings:
			d.logs.configure(d.client.Settings().Config().Log)
			d.logs.audit.Info("settings changed", "by", e.Settings.By, "keys", e.Settings.Keys)
		case mcptt.EventGap:
			clear(told)
			clear(bursts)
			d.logs.configure(d.client.Settings().Config().Log)
			d.log.Warn("the log fell behind", "events_lost", e.Gap.Lost)
		}
	}
}

func (d *daemon) logCall(call mcptt.Call) {
	attrs := withoutEmpty("call", string(call.ID), "kind", string(call.Kind), "target", string(call.Target),
		"network", string(call.Network), "caller", string(call.Caller), "cause", string(call.Cause), "detail", call.Detail)
	if call.Priority == mcptt.PriorityNormal {
		d.log.Info("call "+string(call.State), attrs...)
	} else {
		d.log.Warn(string(call.Priority)+" call "+string(call.State), attrs...)
	}
}

// burstCarriers has the networks that carried any of a call's present burst, and of the one before.
type burstCarriers struct{ present, last mcptt.Networks }

// logCarriers tells where a finished burst went out, unless the one before went the same way.
func (d *daemon) logCarriers(b burstCarriers, call mcptt.Call) burstCarriers {
	var none mcptt.Networks
	if by := call.CarriedBy; by != none || b.present == none {
		b.present.On, b.present.Off = b.present.On || by.On, b.present.Off || by.Off
		return b
	}
	if b.present != b.last {
		d.log.Info("voice went out "+wording.Carriers(b.present), "call", call.ID)
	}
	return burstCarriers{last: b.present}
}

func (d *daemon) logNotice(e mcptt.Event) {
	log, unheard := d.log.Info, wording.Unheard(*e.Notice)
	if unheard != "" {
		log = d.log.Warn
	}
	log("notice "+string(e.Notice.Kind), withoutEmpty("call", string(e.CallID), "network", string(e.Network),
		"group", string(e.Notice.Group), "user", string(e.Notice.User), "detail", cmp.Or(unheard, e.Notice.Detail))...)
}

// logStatus tells only what has changed, since every try of a log-on's step is a status event.
func (d *daemon) logStatus(before, now mcptt.Status) {
	if now.Logon != nil {
		d.logLogon(before, now)
	}
	d.logLocation(before.Location, now.Location)
	if attrs := statusAttrs(now); !slices.Equal(attrs, statusAttrs(before)) {
		d.log.Info("status", attrs...)
	}
}

// logLogon leaves failures to the client, which logs each new one.
func (d *daemon) logLogon(before, now mcptt.Status) {
	if before.Logon == nil || before.Logon.State != now.Logon.State {
		d.log.Info("log-on", "state", now.Logon.State)
	}
	// The user changes a moment after the state, once the last one's calls have ended.
	if before.User != now.User {
		d.log.Info("log-on", "user", now.User)
	}
	for _, step := range wording.StepNews(before.Logon, now.Logon) {
		if step.State == mcptt.StepDone || step.State == mcptt.StepAbsent {
			d.log.Info("log-on step", withoutEmpty("step", string(step.Step), "state", string(step.State), "detail", step.Problem)...)
		}
	}
	for _, warning := range now.Logon.Warnings {
		if before.Logon == nil || !slices.Contains(before.Logon.Warnings, warning) {
			d.log.Warn("log-on warning", "detail", warning)
		}
	}
}

func statusAttrs(status mcptt.Status) []any {
	status = wording.WithoutEchoes(status)
	attrs := []any{"mode", status.Mode, "ready", status.Ready}
	if on := status.OnNet; on != nil {
		attrs = append(attrs, "server_reachable", on.Reachable, "registration", on.Registration, "server_ready", on.Ready)
		attrs = append(attrs, withoutEmpty("server_problem", on.Problem)...)
	}
	if off := status.OffNet; off != nil {
		attrs = append(attrs, "sidelink_up", off.Reachable)
		attrs = append(attrs, withoutEmpty("sidelink_problem", off.Problem)...)
	}
	return attrs
}

// withoutEmpty makes log attributes of the key and value pairs that have a value.
func withoutEmpty(pairs ...string) (attrs []any) {
	for i := 0; i+1 < len(pairs); i += 2 {
		if pairs[i+1] != "" {
			attrs = append(attrs, pairs[i], pairs[i+1])
		}
	}
	return attrs
}
