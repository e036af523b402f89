//go:build linux

package interop

import (
	"errors"

	"github.com/mcptt-go/mcptt"
	"github.com/mcptt-go/mcptt/internal/lab/crew"
	"github.com/mcptt-go/mcptt/onnet"
)

// groupStories are told in the long form.
var groupStories = map[string]func(*stage){
	"selection": func(s *stage) {
		_, err := s.Settings().Patch([]byte(`{"may_select_for": ["sip:bob@example.org"]}`), mcptt.ChangeOptions{})
		s.check(err)
		s.hear("story: answered")
		s.want(s.Status().SelectedGroup == crew.Group && len(s.Calls()) == 0, "selected group, or it has a call")
		s.ready()
		s.check(s.SelectGroupFor(s.ctx, "sip:bob@example.org", crew.Group))
		s.hear("story: done")
	},
	"standing": func(s *stage) {
		s.hear("story: told")
		s.ready()
		listed := func(priority mcptt.Priority) bool {
			all := s.GroupEmergencies()
			return len(all) == 1 && all[0].Group == crew.Group && all[0].Priority == priority && all[0].User == "sip:bob@example.org"
		}
		s.want(listed(mcptt.PriorityEmergency), "emergency")
		s.check(s.EndGroupEmergency(s.ctx, crew.Group, ""))
		s.hear("story: raised")
		s.want(listed(mcptt.PriorityImminentPeril), "imminent peril")
		s.check(s.EndGroupEmergency(s.ctx, crew.Group, ""))
		s.want(len(s.GroupEmergencies()) == 0, "empty list")
		s.hear("story: done")
	},
	"rejoin": func(s *stage) {
		s.ready()
		call := s.dial(mcptt.CallRequest{Kind: mcptt.KindGroup, Target: mcptt.Target(crew.Group)})
		s.see("got 200 REFER")
		s.connect(3)
		s.await("connected", activeAt(mcptt.PriorityNormal))
		sessions := s.Subscribe(mcptt.EventSession)
		defer sessions.Close()
		s.check(s.Hangup(call.ID))
		select {
		case <-sessions.Events(): // it is free again
		case <-s.ctx.Done():
		}
		for _, want := range []error{onnet.WarningCode(122), onnet.WarningCode(121), mcptt.ErrNotFound} {
			_, err := s.Rejoin(s.ctx, call.ID)
			s.want(errors.Is(err, want), "refusal: "+want.Error())
		}
		s.hear("story: done")
		s.want(len(s.Calls()) == 0 && len(s.History()) == 1, "single call")
	},
}
