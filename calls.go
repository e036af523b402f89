package mcptt

import (
	"context"
	"encoding/json"

	"github.com/mcptt-go/mcptt/internal/core"
)

// Dial starts a call, or joins the one that runs in the group, and returns at
// once. The rest comes as events: a call that fails ends with a Cause.
//
// If this client is already in the group's call, Dial applies the request's
// priority and Talk to that call, and returns it. A request for a group with no
// Target goes to the selected group, or where Config.EmergencyGroups says.
func (c *Client) Dial(request CallRequest) (Call, error) { return c.board.Dial(request) }

// Calls returns the live calls, oldest first.
func (c *Client) Calls() []Call { return c.board.Calls() }

// History returns the last 100 ended calls, newest first.
func (c *Client) History() []Call { return c.board.History() }

// Call returns a call that is live, or still in the history.
func (c *Client) Call(id CallID) (Call, error) { return c.board.Call(id) }

// Accept answers a ringing call.
func (c *Client) Accept(id CallID) error { return c.board.Accept(id) }

// Reject declines a ringing call.
func (c *Client) Reject(id CallID) error { return c.board.Reject(id) }

// Hangup leaves a call, cancels it before it is answered, or declines it. For a group
// call that was lost with the network, it stops the client from rejoining it.
func (c *Client) Hangup(id CallID) error { return c.board.Hangup(id) }

// Rejoin returns to a call of the History that is Rejoinable, or with "" to the latest, and
// gives it under a new ID once it is up. It never starts a call: if that one is over, the
// error is ErrNotFound.
func (c *Client) Rejoin(ctx context.Context, id CallID) (Call, error) { return c.board.Rejoin(ctx, id) }

// SetPriority raises a call to imminent peril or emergency, or with
// PriorityNormal cancels that. The change shows in the call once the network has
// taken it; a refusal arrives as NoticePriorityRefused.
func (c *Client) SetPriority(id CallID, priority Priority) error {
	return c.board.SetPriority(id, priority)
}

// Participants returns who is known to be in a live call. A change comes with an
// EventParticipants.
func (c *Client) Participants(id CallID) (Participants, error) { return c.board.Participants(id) }

// Aliases returns the functional aliases that this user holds, has asked for or may
// activate. A change comes with an EventAlias.
func (c *Client) Aliases() []Alias { return c.board.Aliases() }

// ActivateAlias asks the server for a functional alias, now or when it is back, and
// returns at once. Of the active ones, that asked for last is presented to others. It
// returns after each reconnection and restart, until it is deactivated or lost.
func (c *Client) ActivateAlias(id AliasID) (Alias, error) { return c.board.ActivateAlias(id, false) }

// TakeOverAlias is ActivateAlias, and takes the alias from another user who holds it.
// It needs the server now, and is never repeated.
func (c *Client) TakeOverAlias(id AliasID) (Alias, error) { return c.board.ActivateAlias(id, true) }

// DeactivateAlias gives a functional alias up, or clears one that was refused or lost.
func (c *Client) DeactivateAlias(id AliasID) (Alias, error) { return c.board.DeactivateAlias(id) }

// Alerts returns the standing emergency alerts, own and others', oldest first.
func (c *Client) Alerts() []Alert { return c.board.Alerts() }

// RaiseAlert raises this user's emergency alert in a group, or with "" in
// Status.AlertGroup. It goes out on every network in use, and again when
// the server returns. It stands, across restarts too, until it is cancelled.
func (c *Client) RaiseAlert(group GroupID) (Alert, error) { return c.board.RaiseAlert(group) }

// CancelAlert cancels an alert. Only the server can cancel another user's.
func (c *Client) CancelAlert(id AlertID) error { return c.board.CancelAlert(id) }

// GroupEmergencies returns the groups that the server holds in emergency or imminent
// peril, as far as this client has been told, oldest first.
func (c *Client) GroupEmergencies() []GroupEmergency { return c.board.GroupEmergencies() }

// EndGroupEmergency ends a group's emergency or imminent peril, with or without a call, and
// returns the server's verdict. An empty priority is the one listed, or else PriorityEmergency.
// It ends no alert.
func (c *Client) EndGroupEmergency(ctx context.Context, group GroupID, priority Priority) error {
	return c.board.EndGroupEmergency(ctx, group, priority)
}

// SelectGroup selects one of the user's groups, or with "" none, as a change of the
// selected_group setting made by whoever by names. It starts no call, and moves no press.
func (c *Client) SelectGroup(group GroupID, by string) error { return c.board.SelectGroup(group, by) }

func (c *Client) storeSelection(group GroupID, by string) error {
	patch, _ := json.Marshal(map[string]GroupID{"selected_group": group}) // strings always marshal
	_, err := c.settings.Patch(patch, ChangeOptions{By: by})
	return err
}

// SelectGroupFor changes the selected group of a user in Config.MaySelectFor, and returns
// that device's answer. The outcome also comes as a notice.
func (c *Client) SelectGroupFor(ctx context.Context, user UserID, group GroupID) error {
	return c.board.SelectGroupFor(ctx, user, group)
}

// Directory is the names that a user sees, from the settings and so from the
// documents. A name is empty where none is known, and is plain text of at most
// 255 octets on one line: escape it as any other before it goes into a page.
type Directory struct {
	User   UserID           `json:"user"`
	Name   string           `json:"name"`
	Groups []DirectoryGroup `json:"groups"`
	// Contacts also has the users that only PrivateCallsConfig.OnlyTo names.
	Contacts []Contact `json:"contacts"`
}

// DirectoryGroup is one of the user's groups.
type DirectoryGroup struct {
	ID   GroupID `json:"id"`
	Name string  `json:"name"`
}

// Contact is another user.
type Contact struct {
	ID   UserID `json:"id"`
	Name string `json:"name"`
	// Callable means that the settings permit a private call of normal priority.
	Callable bool `json:"callable"`
}

// Directory returns the user's own name, groups and contacts. A change comes with
// an EventSettings.
func (c *Client) Directory() Directory { return c.settings.Config().directory() }

func (c Config) directory() Directory {
	d := Directory{User: c.User, Name: c.DisplayName, Groups: []DirectoryGroup{}, Contacts: []Contact{}}
	for _, g := range c.Groups {
		d.Groups = append(d.Groups, DirectoryGroup{g.ID, g.Name})
	}
	shown, callees := map[UserID]bool{c.User: true}, core.CallList(c.PrivateCalls.OnlyTo)
	show := func(id UserID, name string) {
		if !shown[id] {
			callable := c.Permissions.Allows(AllowPrivateCall) && callees.Admits(id, PriorityNormal)
			d.Contacts, shown[id] = append(d.Contacts, Contact{id, name, callable}), true
		}
	}
	for _, contact := range c.Contacts {
		show(contact.ID, contact.Name)
	}
	for _, id := range callees {
		show(id, "")
	}
	return d
}
