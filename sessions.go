package mcptt

import (
	"slices"
	"time"
)

// Sessions returns the pre-established sessions.
func (c *Client) Sessions() []Session {
	sessions := []Session{}
	c.loop.Do(func(time.Time) { sessions = append(sessions, c.server.status.Sessions...) })
	return sessions
}

// OpenSession sets up a pre-established session beyond those that the settings
// keep ready, and returns at once.
func (c *Client) OpenSession() (session Session, err error) {
	c.loop.Do(func(now time.Time) {
		if err = c.requireNetwork(OnNetwork); err == nil {
			session, err = c.plugin.OpenSession(now)
		}
	})
	return session, err
}

// CloseSession releases a session, and ends the call on it. If that leaves fewer
// than the settings ask for, a new one is set up.
func (c *Client) CloseSession(id SessionID) (err error) {
	c.loop.Do(func(now time.Time) {
		if err = c.requireNetwork(OnNetwork); err == nil {
			err = c.plugin.CloseSession(now, id)
		}
	})
	return err
}

func (c *Client) publishSessions(before, after []Session) {
	for _, session := range before {
		gone := !slices.ContainsFunc(after, func(s Session) bool { return s.ID == session.ID })
		if gone && session.State != SessionReleased {
			session.State = SessionReleased
			c.events.publish(Event{Type: EventSession, Network: OnNetwork, Session: new(session)})
		}
	}
	for _, session := range after {
		if !slices.Contains(before, session) {
			c.events.publish(Event{Type: EventSession, Network: OnNetwork, Session: new(session)})
		}
	}
}
