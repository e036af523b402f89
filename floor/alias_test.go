package floor

import (
	"testing"

	"github.com/mcptt-go/mcptt/floor/mbcp"
	"github.com/mcptt-go/mcptt/ptt"
)

func TestFunctionalAliases(t *testing.T) {
	const pump, chief = "sip:pump1@x", "sip:chief@x"
	s := onNetworkIn(t, uNoPermission, Config{Alias: func() ptt.AliasID { return pump }})
	both := mbcp.GrantedUsers{string(user(lower)), string(user(higher))}
	for _, step := range []struct {
		message mbcp.Message
		want    ptt.AliasID
	}{
		{takenBy(higher, mbcp.FunctionalAlias(chief)), chief},
		{takenBy(higher), ""},
		{takenBy(higher, mbcp.MultiTalker, both, mbcp.FunctionalAliases{pump}), ""},
		{takenBy(higher, mbcp.MultiTalker, both, mbcp.FunctionalAliases{pump, chief}), chief},
		{message(mbcp.FloorReleaseMultiTalker, server, mbcp.UserID(user(higher))), pump},
		{idle, ""},
	} {
		if s.hear(step.message, ""); s.p.Floor().TalkerAlias != step.want {
			t.Errorf("after %v the floor is %+v", step.message, s.p.Floor())
		}
	}
	s.press("Request").with(mbcp.NormalCall, mbcp.FunctionalAlias(pump))
}
