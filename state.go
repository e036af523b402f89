package mcptt

import (
	"fmt"
	"time"

	"github.com/google/uuid"

	"github.com/mcptt-go/mcptt/internal/core"
	"github.com/mcptt-go/mcptt/internal/statedir"
)

// What the client keeps in state_dir, beside its changed settings.
var (
	identityFile = statedir.File{Name: "client.json", Version: 1}
	alertsFile   = statedir.File{Name: "alerts.json", Version: 1}
	keysFile     = statedir.File{Name: "keys.json", Version: 1}
)

type storedIdentity struct {
	ClientID string `json:"client_id"`
}

// loadClientID returns the device's lasting name, making it on first use.
func loadClientID(dir *statedir.Dir) (string, error) {
	var stored storedIdentity
	found, err := dir.Read(identityFile, &stored)
	if err != nil {
		return "", err
	}
	if !found {
		stored.ClientID = uuid.New().URN()
		return stored.ClientID, dir.Write(identityFile, stored)
	}
	if _, err := uuid.Parse(stored.ClientID); err != nil {
		return "", fmt.Errorf("%s: client_id is not a UUID; restore the file, or move it away to get a new ID", identityFile.Name)
	}
	return stored.ClientID, nil
}

type storedAlerts struct {
	User   UserID        `json:"user"`
	Raised []storedAlert `json:"raised"`
	// Cancelled lists the groups in which the server has yet to hear the end.
	Cancelled []GroupID `json:"cancelled"`
}

type storedAlert struct {
	Group    GroupID   `json:"group"`
	RaisedAt time.Time `json:"raised_at"`
}

func (c *Client) loadAlerts() error {
	var stored storedAlerts
	if _, err := c.state.Read(alertsFile, &stored); err != nil || stored.User != c.profile.User {
		return err // a device's new user does not inherit the last one's emergency
	}
	for _, alert := range stored.Raised {
		c.alerts.add(alert.RaisedAt, alert.Group, stored.User)
	}
	c.alerts.unsent = stored.Cancelled
	return nil
}

// saveAlerts runs off the loop. An alert goes out whether or not it can be stored.
func (c *Client) saveAlerts() {
	c.saving.Lock()
	defer c.saving.Unlock()
	var stored storedAlerts
	c.loop.Do(func(time.Time) {
		stored = storedAlerts{User: c.profile.User, Raised: []storedAlert{}, Cancelled: append([]GroupID{}, c.alerts.unsent...)}
		for _, a := range c.alerts.list {
			if a.Own {
				stored.Raised = append(stored.Raised, storedAlert{a.Group, a.RaisedAt})
			}
		}
	})
	if err := c.state.Write(alertsFile, stored); err != nil {
		err = fmt.Errorf("the change of alert will not outlast a restart: %w", err)
		c.log.Error(err.Error())
		c.loop.Do(func(time.Time) { observer{c}.Notice(core.Notice{Kind: NoticeWarning, Err: err}) })
	}
}
