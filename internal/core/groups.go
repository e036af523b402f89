package core

import (
	"time"

	"github.com/mcptt-go/mcptt/ptt"
)

// GroupCarrier is what the server does about groups outside their calls. Each done is
// called once, on the loop, and perhaps at once.
type GroupCarrier interface {
	// EndEmergency asks for the end of a group's emergency or imminent peril. The end itself
	// comes as GroupNews; done only says whether the server has taken the request.
	EndEmergency(now time.Time, group ptt.GroupID, priority ptt.Priority, done func(now time.Time, err error))
	// SelectFor asks for a change of another user's selected group. done only says whether
	// the server has passed that on; the answer goes to GroupObserver.SelectionAnswered.
	SelectFor(now time.Time, user ptt.UserID, group ptt.GroupID, done func(now time.Time, err error))
}

// GroupObserver is an Observer that also hears what the server says of groups.
type GroupObserver interface {
	GroupChanged(news GroupNews)
	// SelectionAsked has a group selected at another user's wish, and calls done on the loop.
	SelectionAsked(by ptt.UserID, group ptt.GroupID, done func(now time.Time, err error))
	// SelectionAnswered may lack the group.
	SelectionAnswered(user ptt.UserID, group ptt.GroupID, changed bool)
}

// GroupNews is the server's word on a group's emergency or imminent peril.
type GroupNews struct {
	Group ptt.GroupID
	User  ptt.UserID
	// Priority is the group's from now on or, with Over, one that it does not have.
	Priority ptt.Priority
	Over     bool
}

// EmergencyGroup is where an alert or a priority call goes that names no group
// (TS 24.379 6.2.8.1.6, 6.2.8.1.8).
type EmergencyGroup struct {
	Group ptt.GroupID
	// Dedicated puts Group before the selected group.
	Dedicated bool
}

// Selection is the settings that choose a group for the user.
type Selection struct {
	// Group need not be one of the user's any more.
	Group                           ptt.GroupID
	Alert, Emergency, ImminentPeril EmergencyGroup
	// Others are the users whose selected group this one may change.
	Others CallList
}
