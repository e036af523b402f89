package mcptt

import (
	"cmp"
	"context"
	"fmt"
	"reflect"
	"slices"
	"time"
)

// Status returns a snapshot of the client.
func (c *Client) Status() (status Status) {
	c.loop.Do(func(time.Time) { status = c.status() })
	return status
}

func (c *Client) status() Status {
	s := Status{
		User: c.profile.User, ClientID: c.profile.ClientID, Mode: c.mode,
		Groups: make([]GroupID, len(c.profile.Groups)),
		Codecs: slices.Clone(c.profile.Codecs), Advice: slices.Clone(c.advice),
	}
	for i, group := range c.profile.Groups {
		s.Groups[i] = group.ID
	}
	if server := c.server.status; c.onNet != nil {
		s.OnNet = &OnNetStatus{
			Enabled: c.uses(OnNetwork), Reachable: server.Reachable, Ready: server.Ready,
			Registration: cmp.Or(server.Registration, Unregistered),
			Affiliations: append([]Affiliation{}, server.Affiliations...),
			Problem:      errorText(server.Err),
		}
		s.Ready = s.OnNet.Enabled && server.Ready
	}
	if c.offNet != nil {
		s.OffNet = &OffNetStatus{Enabled: c.uses(OffNetwork), Reachable: c.bearerErr == nil, Problem: errorText(c.bearerErr)}
		s.Ready = s.Ready || (s.OffNet.Enabled && s.OffNet.Reachable)
	}
	return s
}

func (c *Client) publishStatus() {
	if !c.events.wanted(EventStatus) {
		c.shownStatus = nil
		return
	}
	if status := c.status(); !reflect.DeepEqual(&status, c.shownStatus) {
		c.shownStatus = &status
		c.events.publish(Event{Type: EventStatus, Status: &status})
	}
}

// WaitReady waits until a call can be placed on the network that the client
// prefers: the server's, if the mode uses it. Its error says what was missing.
func (c *Client) WaitReady(ctx context.Context) error {
	changes := c.Subscribe(EventStatus)
	defer changes.Close()
	for {
		status, problem := c.Status(), "the client is not started, or its sidelink is down"
		if on := status.OnNet; on != nil && on.Enabled {
			status.Ready, problem = on.Ready, cmp.Or(on.Problem, "the server has not answered")
		}
		if status.Ready {
			return nil
		}
		select {
		case _, open := <-changes.Events():
			if !open {
				return errClosed
			}
		case <-ctx.Done():
			return fmt.Errorf("%w: %s: %w", ErrUnavailable, problem, context.Cause(ctx))
		}
	}
}
