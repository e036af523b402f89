package console

import (
	"testing"

	"github.com/mcptt-go/mcptt"
	"github.com/mcptt-go/mcptt/internal/lab/crew"
)

func (s scene) groups(t *testing.T) {
	_, err := s.ann.Settings().Patch([]byte(`{"may_select_for": ["`+string(s.bob.User)+`"]}`), mcptt.ChangeOptions{})
	must(t, err)
	s.visit("/ann/", adminToken)
	s.sees(".ptt", "Start a call first")
	s.await(`(list => { list.value = "` + string(crew.Group) + `"; list.dispatchEvent(new Event("change")); return true })(` + element(".selection select") + `)`)
	s.sees(".ptt", "to fire")
	s.spaceBar(keyDown)
	awaitFloor(t, s.bob, mcptt.FloorTaken)
	s.spaceBar(keyUp)
	awaitFloor(t, s.bob, mcptt.FloorIdle)

	s.click(".hang-up")
	s.sees(".rejoin", "Rejoin fire")
	s.click(".rejoin")
	s.sees(".calls .title", "fire")

	must(t, s.bob.SetPriority(s.bob.Calls()[0].ID, mcptt.PriorityEmergency))
	s.sees(".emergencies", "Emergency in fire")
	s.click(".emergencies .end")
	s.await("!" + element("#confirm .yes") + ".disabled")
	s.click("#confirm .yes")
	awaitCall(t, s.bob, "back to normal", hasPriority(mcptt.PriorityNormal))
	s.await("!" + element(".emergencies li"))

	s.click("summary")
	s.click(".select-for button")
	s.sees(".news", "Their selected group has changed")
}
