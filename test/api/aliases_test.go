package api

import (
	"testing"

	"github.com/mcptt-go/mcptt"
)

func tourAliases(t *testing.T, ann, bob *node) {
	const pump, escaped = "sip:pump%2F1@example.org", "/aliases/sip%3Apump%252F1%40example.org"
	has := func(n *node, state mcptt.AliasState) {
		n.await("the alias "+string(state), func() bool { return n.client.Aliases()[0].State == state })
	}
	ann.want(400, "PUT", "/aliases/pump", "").has(t, "not a SIP URI")
	ann.want(404, "DELETE", escaped, "")
	ann.want(200, "PUT", escaped, "").has(t, `"id":"`+pump+`"`, `"state":"activating"`)
	has(ann, mcptt.AliasActive)
	bob.want(200, "PUT", "/aliases/sip:pump%252F1@example.org", `{"take_over": true}`).has(t, pump)
	has(ann, mcptt.AliasLost)
	has(bob, mcptt.AliasActive)
	bob.want(200, "GET", "/aliases", "").has(t, `"presented":true`)
	ann.want(200, "GET", "/aliases", "").has(t, "taken it over")

	var call mcptt.Call
	ann.want(201, "POST", "/calls", `{"kind": "private", "target": "`+pump+`", "to_alias": true, "commencement": "forced"}`).into(t, &call)
	ann.awaitCall(call.ID, active)
	path := "/calls/" + string(call.ID)
	ann.want(200, "GET", path, "").has(t, `"target":"sip:bob@example.org"`, `"called_alias":"`+pump+`"`)
	ann.want(200, "GET", path+"/participants", "").has(t, `"user":"sip:bob@example.org"`, `"complete":true`)
	ann.want(204, "DELETE", path, "")
	bob.await("the call's end", func() bool { return len(bob.client.Calls()) == 0 })
	ann.want(200, "DELETE", escaped, "").has(t, `"state":"inactive"`)
}
