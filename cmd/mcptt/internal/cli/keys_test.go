package cli

import (
	"fmt"
	"strings"
	"testing"

	"github.com/mcptt-go/mcptt"
	"github.com/mcptt-go/mcptt/ptt"
)

func TestStatusGivesEachKeyOrWhyThereIsNone(t *testing.T) {
	got := fmt.Sprint(overview{Status: mcptt.Status{
		GroupKeys: []mcptt.GroupKeyStatus{{Group: "sip:a@b", KeyID: "01a2b3c4"}, {Group: "sip:c@d", Problem: "none is held"}},
		OnNet:     &mcptt.OnNetStatus{CSK: &ptt.CSK{ID: "2ddd5bf0"}},
	}}.summary())
	for _, want := range []string{"[Group key sip:a@b: 01a2b3c4]", "[Group key sip:c@d: none is held]", "[Signalling key 2ddd5bf0, since "} {
		if !strings.Contains(got, want) {
			t.Errorf("no %q in %s", want, got)
		}
	}
}
