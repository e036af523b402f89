package sipbody

import (
	"fmt"
	"slices"
	"strconv"

	"github.com/mcptt-go/mcptt/internal/core"
)

// MaxMembers bounds what Conference.Apply returns.
const MaxMembers = 1024

// Conference is the list of users in a call, as a conference-info document
// (RFC 4575; TS 24.379 clause 6.3.3.4).
type Conference struct {
	// Entity is the group ID.
	Entity core.Target
	// Version rises by one with each notification of a subscription.
	Version uint32
	// Partial is set when Users holds only what has changed.
	Partial bool
	Users   []ConferenceUser
}

// ConferenceUser says whether a user is in the call.
type ConferenceUser struct {
	ID        core.UserID
	Connected bool
}

// Apply returns who is in the call, given who was before this document. The
// result is a new slice and never nil.
func (c *Conference) Apply(before []core.UserID) []core.UserID {
	members := []core.UserID{}
	if c.Partial {
		members = append(members, before...)
	}
	for _, user := range c.Users {
		switch i := slices.Index(members, user.ID); {
		case user.Connected && i < 0 && len(members) < MaxMembers:
			members = append(members, user.ID)
		case !user.Connected && i >= 0:
			members = slices.Delete(members, i, i+1)
		}
	}
	return members
}

func (c *Conference) marshal() []byte {
	state := "full"
	if c.Partial {
		state = "partial"
	}
	w := newWriter()
	w.start("conference-info", "xmlns", "urn:ietf:params:xml:ns:conference-info",
		"entity", string(c.Entity), "state", state, "version", strconv.FormatUint(uint64(c.Version), 10))
	if !c.Partial {
		w.empty("conference-description")
	}
	w.start("users", "state", state)
	for _, user := range c.Users {
		status := "disconnected"
		if user.Connected {
			status = "connected"
		}
		w.start("user", "entity", string(user.ID))
		w.start("endpoint", "entity", string(user.ID))
		w.plain("status", status)
		w.end("endpoint", "user")
	}
	w.end("users", "conference-info")
	return w.Bytes()
}

func readConference(root *element) (*Conference, error) {
	conference := &Conference{Entity: core.Target(root.attr("entity"))}
	if text := root.attr("version"); text != "" {
		version, err := strconv.ParseUint(text, 10, 32)
		if err != nil {
			return nil, fmt.Errorf("%w: version is not a 32-bit number", ErrMalformed)
		}
		conference.Version = uint32(version)
	}
	// An element without a state is whole (RFC 4575 clause 4.4), but peers mark only
	// the root of a partial document, and wrongly dropping members is the worse error.
	users := root.child("users")
	conference.Partial = root.attr("state") == "partial" && users.attr("state") != "full"
	if root.attr("state") == "deleted" {
		return conference, nil
	}
	for _, user := range users.all("user") {
		connected, said := readConnected(user)
		if id := core.UserID(user.attr("entity")); id != "" && said {
			conference.Users = append(conference.Users, ConferenceUser{id, connected})
		}
	}
	return conference, nil
}

// readConnected reports whether any endpoint of the user is in the call, and
// whether the element says so either way.
func readConnected(user *element) (connected, said bool) {
	if user.attr("state") == "deleted" {
		return false, true
	}
	for _, endpoint := range user.all("endpoint") {
		switch status := endpoint.child("status").text(); {
		case endpoint.attr("state") == "deleted":
			said = true
		case status == "connected" || status == "muted-via-focus" || status == "on-hold":
			return true, true
		case status != "":
			said = true
		}
	}
	if said || user.attr("state") == "partial" {
		return false, said
	}
	return true, true
}
