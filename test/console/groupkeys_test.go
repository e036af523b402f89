package console

import (
	"fmt"
	"testing"

	"github.com/mcptt-go/mcptt"
	"github.com/mcptt-go/mcptt/internal/lab/crew"
	"github.com/mcptt-go/mcptt/internal/testenv"
)

func TestAProtectedGroupWithoutAKeySaysSo(t *testing.T) {
	testenv.OnlyLong(t)
	chromium := testenv.Tool(t, "chromium", "chromium")
	if !testenv.InNamespace(t) {
		return
	}
	browser := startBrowser(t, chromium)
	s := scene{newSite(t), openTab(browser, t), browser}
	s.visit("/ann/", adminToken)
	s.sees(".server", "ready")
	protect := func(on bool) {
		_, err := s.ann.Settings().Patch(fmt.Appendf(nil, `{"groups":{%q:{"protect":%t,"protect_floor":false}}}`, crew.Group, on), mcptt.ChangeOptions{})
		must(t, err)
	}
	protect(true)
	s.sees(".link-problem", "You can neither talk nor listen in")
	s.click("summary")
	s.sees(".facts", "no usable group key")
	protect(false)
	s.await(element(".link-problem") + `.innerText === ""`)
}
