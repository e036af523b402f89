package metrics

import (
	"testing"
	"time"

	"github.com/mcptt-go/mcptt"
	"github.com/mcptt-go/mcptt/internal/testenv/bubble"
	"github.com/mcptt-go/mcptt/mcptttest"
)

func TestGroupKeysFromRotationToExpiry(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		site := mcptttest.NewSite(t, mcptttest.Options{})
		ann := site.NewClient("ann", mcptttest.ClientOptions{Only: mcptt.OffNetwork, Protect: true})
		handler := strictHandler(NewCollector(ann.Client))
		site.RotateGroupKey(mcptttest.Group, mcptttest.KeyChange{After: time.Minute, Lifetime: time.Minute})
		_, err := ann.ImportKeys(site.GroupKeys(mcptttest.Group, ann.Host.User))
		must(t, err)
		scrapeOf(t, handler).expect(t, mcptt.OffNetwork, samples{
			"mcptt_protected_groups{state=keyed}": 1, "mcptt_protected_groups{state=keyless}": 0, "mcptt_group_keys_expiry_seconds": 120,
			"mcptt_group_keys{state=current}": 1, "mcptt_group_keys{state=pending}": 1, "mcptt_group_key_delivery_problems": 0, "mcptt_csk": 0,
		})

		time.Sleep(2 * time.Minute)
		if _, err := ann.ImportKeys(site.GroupKeys(mcptttest.Group, "sip:bob@example.org")); err == nil {
			t.Error("ann took bob's key")
		}
		scrapeOf(t, handler).expect(t, mcptt.OffNetwork, samples{
			"mcptt_protected_groups{state=keyed}": 0, "mcptt_protected_groups{state=keyless}": 1,
			"mcptt_group_keys{state=replaced}": 1, "mcptt_group_keys{state=expired}": 1, "mcptt_group_key_delivery_problems": 1,
		})
	})
}
