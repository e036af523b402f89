package console

import (
	"testing"

	"github.com/mcptt-go/mcptt"
)

func (s scene) position(t *testing.T) {
	s.visit("/ann/", adminToken)
	s.sees(".route", "Calls reach the server")
	s.click("summary")
	s.sees(".whereabouts", "No position")
	s.click(".give-position [name=latitude]")
	s.typeIn("-33.45\t-70.67" + enter)
	s.sees(".whereabouts", "-33.45000, -70.67000 (given)")
	if p, _ := s.ann.Position(); p == nil || p.Location != (mcptt.Location{Latitude: -33.45, Longitude: -70.67}) {
		t.Errorf("the client is at %v", p)
	}
	_, err := s.ann.Settings().Patch([]byte(`{"positioning": {"max_age": "1s"}}`), mcptt.ChangeOptions{})
	must(t, err)
	s.sees(".location-problem", "stale")
	s.click(".withdraw-position")
	s.sees(".whereabouts", "No position")
}
