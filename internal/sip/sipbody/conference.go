package sipbody

import (
	"slices"
	"strconv"
	"strings"

	"github.com/mcptt-go/mcptt/internal/xmltext"
	"github.com/mcptt-go/mcptt/ptt"
)

// TypeConference is the media type of the conference event (RFC 4575).
const TypeConference = "application/conference-info+xml"

// Conference says who is in a group's call (TS 24.379 6.3.3.4).
type Conference struct {
	Group ptt.GroupID
	// Version is 0 if absent.
	Version uint64
	// Partial is set if Users has only those who came or went.
	Partial bool
	// Count is how many are in the call, or 0 if that is not said.
	Count int
	Users []ConferenceUser
}

// ConferenceUser is one who is in the call, or is not.
type ConferenceUser struct {
	ID      ptt.UserID
	Present bool
}

func (c *Conference) marshal() []byte {
	w, state := newWriter(), "full"
	if c.Partial {
		state = "partial"
	}
	w.start("conference-info", "xmlns", "urn:ietf:params:xml:ns:conference-info",
		"entity", string(c.Group), "state", state, "version", strconv.FormatUint(c.Version, 10))
	if c.Count > 0 {
		w.start("conference-state")
		w.plain("user-count", strconv.Itoa(c.Count))
		w.end("conference-state")
	}
	w.start("users", "state", state)
	for _, user := range c.Users {
		if !user.Present {
			w.empty("user", "entity", string(user.ID), "state", "deleted")
			continue
		}
		w.start("user", "entity", string(user.ID))
		w.start("endpoint")
		w.plain("status", "connected")
		w.end("endpoint", "user")
	}
	w.end("users", "conference-info")
	return w.Bytes()
}

func hasState(e *xmltext.Element, state string) bool {
	return strings.EqualFold(e.Attr("state"), state)
}

func readConference(root *xmltext.Element) (*Conference, error) {
	c := &Conference{Group: ptt.GroupID(root.Attr("entity")), Partial: hasState(root, "partial") && !hasState(root.First("users"), "full")}
	c.Version, _ = strconv.ParseUint(root.Attr("version"), 10, 32) // the largest, if it is more
	count, _ := strconv.ParseUint(root.First("conference-state/user-count").Text(), 10, 31)
	c.Count = int(count)
	for _, user := range root.All("users/user") {
		if id := user.Attr("entity"); id != "" && len(id) <= MaxValue {
			endpoints := user.All("endpoint")
			present := !hasState(user, "deleted") && (endpoints == nil || slices.ContainsFunc(endpoints, isInCall))
			c.Users = append(c.Users, ConferenceUser{ptt.UserID(id), present})
		}
	}
	return c, nil
}

// outOfCall are the statuses of a device that has left, or has yet to come (RFC 4575 5.7.3).
var outOfCall = []string{"disconnected", "disconnecting", "pending", "alerting", "dialing-in", "dialing-out"}

func isInCall(endpoint *xmltext.Element) bool {
	return !hasState(endpoint, "deleted") && !slices.Contains(outOfCall, strings.ToLower(endpoint.First("status").Text()))
}
