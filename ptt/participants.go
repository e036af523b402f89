package ptt

import "time"

// Participants is who is known to be in a call.
type Participants struct {
	// Users has this user first, and the rest in the order of their IDs.
	Users []Participant `json:"users"`
	// Complete is set when nobody else is in the call. The sidelink has no list, so a
	// group call with a leg there is never complete.
	Complete bool `json:"complete"`
	// FromServer is set while the server's list is up to date.
	FromServer bool `json:"from_server"`
	// Truncated is set when users are left out for want of room.
	Truncated bool `json:"truncated"`
	// Detail says why the list is not complete.
	Detail string `json:"detail,omitempty"`
}

// Participant is one user in a call, and how that is known.
type Participant struct {
	User UserID `json:"user"`
	Own  bool   `json:"own"`
	// Alias is the one under which the user last called or talked.
	Alias AliasID `json:"alias,omitempty"`
	// Listed is set if the server lists the user.
	Listed bool `json:"listed"`
	// HeardOn is where the user has called, answered or talked, and HeardAt when last.
	// One who is only heard may have left since.
	HeardOn Networks  `json:"heard_on"`
	HeardAt time.Time `json:"heard_at,omitzero"`
}
