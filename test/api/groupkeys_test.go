package api

import (
	"testing"
	"time"

	"github.com/mcptt-go/mcptt"
	"github.com/mcptt-go/mcptt/mcptttest"
)

func TestGroupKeysAreImportedAndShown(t *testing.T) {
	simulate(t, func(t *testing.T) {
		site := mcptttest.NewSite(t, mcptttest.Options{})
		site.RotateGroupKey(mcptttest.Group, mcptttest.KeyChange{Lifetime: time.Hour})
		ann := startNode(t, site, "ann", mcptttest.ClientOptions{Only: mcptt.OffNetwork, Configure: func(c *mcptt.Config) {
			c.Groups[0].Protect, c.Security.GroupKeySigners = true, []string{string(mcptttest.GroupKeySigner)}
		}})
		ann.want(200, "GET", "/status", "").has(t, `"problem":"no usable group key: none is held`)
		ann.want(400, "POST", "/keys", string(site.GroupKeys(mcptttest.Group, "sip:bob@example.org"))).has(t, "for someone else")
		ann.want(200, "POST", "/keys", string(site.GroupKeys(mcptttest.Group, "sip:ann@example.org"))).has(t, `"waiting":1`, `"delivery":`)
		ann.want(200, "POST", "/keys", string(site.Keys("sip:ann@example.org"))).has(t, `"state":"current"`, `"keyed_until":`)
		ann.want(200, "GET", "/status", "").has(t, `"key_id":"0`)

		bob := startNode(t, site, "bob", mcptttest.ClientOptions{Protect: true})
		bob.want(200, "GET", "/keys", "").has(t, `"csk":{"id":"2`, `"protected":true`)
	})
}
