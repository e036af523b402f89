package mcptt

import (
	"errors"
	"fmt"

	"github.com/google/uuid"

	"github.com/mcptt-go/mcptt/internal/statedir"
)

// What the client keeps in state_dir, beside its changed settings and its keys.
var (
	identityFile = statedir.File{Name: "client.json", Version: 1}
	alertsFile   = statedir.File{Name: "alerts.json", Version: 1}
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

// recall hands over what a file holds of the last run, and the way to write it. No fault
// of that file stops the client, and a damaged one makes way for the next.
func recall[T any](dir *statedir.Dir, file statedir.File, take func(stored T, err error, store func(T) error)) {
	if dir == nil {
		return
	}
	var stored, none T
	_, err := dir.Read(file, &stored)
	if err != nil {
		stored = none
	}
	if errors.Is(err, statedir.ErrDamaged) {
		if removed, _ := dir.Remove(file); removed {
			err = fmt.Errorf("%s was %w, and has been removed", dir.Path(file), statedir.ErrDamaged)
		}
	}
	take(stored, err, func(stored T) error { return dir.Write(file, stored) })
}
