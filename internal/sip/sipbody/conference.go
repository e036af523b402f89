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

// ConferenceUser is what a document says of one user.
type ConferenceUser struct {
	ID      ptt.UserID
	Deleted bool
	// Partial is set if Endpoints has only those that have changed.
	Partial   bool
	Endpoints []Endpoint
}

// Endpoint is one of a user's devices. ID may be empty.
type Endpoint struct {
	ID     string
	InCall bool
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
		user.write(w)
	}
	w.end("users", "conference-info")
	return w.Bytes()
}

func (u ConferenceUser) write(w *writer) {
	var state string
	switch {
	case u.Deleted:
		w.empty("user", "entity", string(u.ID), "state", "deleted")
		return
	case u.Partial:
		state = "partial"
	}
	w.start("user", "entity", string(u.ID), "state", state)
	for _, endpoint := range u.Endpoints {
		status := "disconnected"
		if endpoint.InCall {
			status = "connected"
		}
		w.start("endpoint", "entity", endpoint.ID)
		w.plain("status", status)
		w.end("endpoint")
	}
	w.end("user")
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
			c.Users = append(c.Users, readConferenceUser(ptt.UserID(id), user, c.Partial))
		}
	}
	return c, nil
}

func readConferenceUser(id ptt.UserID, user *xmltext.Element, inPartial bool) ConferenceUser {
	if hasState(user, "deleted") {
		return ConferenceUser{ID: id, Deleted: true}
	}
	u := ConferenceUser{ID: id, Partial: inPartial && hasState(user, "partial")}
	for _, endpoint := range user.All("endpoint") {
		if u.Partial && hasState(endpoint, "partial") && endpoint.First("status") == nil {
			continue // something else of it has changed
		}
		e := Endpoint{InCall: isInCall(endpoint)}
		if name := endpoint.Attr("entity"); len(name) <= MaxValue {
			e.ID = name
		}
		u.Endpoints = append(u.Endpoints, e)
	}
	return u
}

// outOfCall are the statuses of a device that has left, or has yet to come (RFC 4575 5.7.3).
var outOfCall = []string{"disconnected", "disconnecting", "pending", "alerting", "dialing-in", "dialing-out"}

func isInCall(endpoint *xmltext.Element) bool {
	return !hasState(endpoint, "deleted") && !slices.Contains(outOfCall, strings.ToLower(endpoint.First("status").Text()))
}
