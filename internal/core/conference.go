package core

import "github.com/mcptt-go/mcptt/ptt"

// MaxParticipants bounds the users that are kept of the server's list for one call, and
// those that are remembered as heard.
const MaxParticipants = 256

// Conference is the server's list of who is in a call. It is never changed once shared.
type Conference struct {
	// Users is sorted.
	Users     []ptt.UserID
	Truncated bool
	// Err says why the list is missing or out of date.
	Err error
}
