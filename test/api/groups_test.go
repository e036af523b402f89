package api

import (
	"testing"

	"github.com/mcptt-go/mcptt"
)

func tourGroups(t *testing.T, ann, bob *node) {
	const selectFire, forBob = `{"group": "` + fire + `"}`, `{"user": "sip:bob@example.org", "group": "` + fire + `"}`
	ann.want(404, "PUT", "/ptt", "").has(t, "no group is selected")
	ann.want(400, "PUT", "/selection", "").has(t, "group is missing")
	ann.want(200, "PUT", "/selection", selectFire).has(t, `"selected_group":"`+fire+`"`)
	ann.want(403, "POST", "/selection/remote", forBob).has(t, "may_select_for")
	ann.want(200, "PATCH", "/config", `{"may_select_for": ["sip:bob@example.org"]}`)
	ann.want(200, "POST", "/selection/remote", forBob)
	bob.want(200, "GET", "/status", "").has(t, `"selected_group":"`+fire+`"`)

	var call mcptt.Call
	ann.want(200, "PUT", "/ptt", `{"lease": "5s"}`).into(t, &call)
	ann.awaitCall(call.ID, granted)
	ann.want(204, "DELETE", "/ptt", "")
	ann.awaitCall(call.ID, quiet)
	ann.want(200, "POST", "/audio", toneFile(t, 2)).has(t, `"seconds":0.04`)

	ann.want(200, "PUT", "/calls/"+string(call.ID)+"/priority", `{"priority": "emergency"}`)
	for _, n := range []*node{ann, bob} {
		n.await("the emergency", func() bool { return len(n.client.GroupEmergencies()) == 1 })
	}
	ann.want(200, "GET", "/group-emergencies", "").has(t, `"priority":"emergency"`, `"current":true`)
	ann.want(204, "POST", "/group-emergencies/end", selectFire)
	bob.await("its end", func() bool { return len(bob.client.GroupEmergencies()) == 0 })

	// The server ends a call of two when one leaves, but Bob is still in it on the sidelink.
	bob.want(200, "PUT", "/ptt", "")
	ann.awaitCall(call.ID, func(c mcptt.Call) bool { return c.Floor.State == mcptt.FloorTaken })
	ann.want(204, "DELETE", "/calls/"+string(call.ID), "")
	ann.want(200, "GET", "/calls/"+string(call.ID), "").has(t, `"rejoinable":true`)
	ann.want(200, "POST", "/calls/"+string(call.ID)+"/rejoin", "").has(t, `"state":"active"`)
	for _, n := range []*node{ann, bob} {
		for _, call := range n.client.Calls() {
			n.do("DELETE", "/calls/"+string(call.ID), "") // unless the server has ended it first
		}
	}
	ann.want(204, "DELETE", "/selection", "")
}
