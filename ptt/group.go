package ptt

import "time"

// GroupEmergency is an emergency or an imminent peril that the server holds for a group.
// It outlives the call in which it began. The sidelink has no such state.
type GroupEmergency struct {
	Group GroupID `json:"group"`
	// Priority is PriorityEmergency or PriorityImminentPeril.
	Priority Priority `json:"priority"`
	// User is whom the server named with it, if anybody.
	User UserID `json:"user,omitempty"`
	// Active is false only in the event that takes it off the list.
	Active bool `json:"active"`
	// Current is false if its end may have been missed, as in an outage.
	Current bool `json:"current"`
	// Since is when this client learnt of it.
	Since time.Time `json:"since"`
}
