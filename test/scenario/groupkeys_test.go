package scenario

import (
	"testing"

	"github.com/mcptt-go/mcptt/internal/testenv/bubble"
	"github.com/mcptt-go/mcptt/mcptttest"
)

func TestMembersOfAProtectedGroupShareItsKey(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		site := mcptttest.NewSite(t, mcptttest.Options{})
		ann := site.NewClient("ann", mcptttest.ClientOptions{Protect: true}).Status().GroupKeys
		bob := site.NewClient("bob", mcptttest.ClientOptions{Protect: true}).Status().GroupKeys
		if len(ann) != 1 || ann[0].KeyID == "" || ann[0] != bob[0] {
			t.Errorf("ann has %v, and bob %v", ann, bob)
		}
	})
}
