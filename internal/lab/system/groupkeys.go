package system

import (
	"encoding/json"
	"fmt"

	"github.com/mcptt-go/mcptt/internal/crypto/gms"
	"github.com/mcptt-go/mcptt/internal/statedir"
	"github.com/mcptt-go/mcptt/ptt"
)

var groupKeysFile = statedir.File{Name: "lab-group-keys.json", Version: 1}

// Protects reports whether a group is in the roster, and protected.
func (d *Directory) Protects(id ptt.GroupID) bool { return d.HasGroup(id) && d.groups[id].Protect }

// GroupServer returns the group keys in the folder of LoadKeys, which it keeps up to date.
func (k *Keys) GroupServer(folder string) (*gms.Server, error) {
	if folder == "" {
		return gms.New(k.kms), nil
	}
	var stored json.RawMessage
	if _, err := statedir.Peek(folder, groupKeysFile, &stored); err != nil {
		return nil, err
	}
	server, err := gms.Restore(k.kms, stored)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", groupKeysFile.Name, err)
	}
	server.Store = func(exported []byte) error {
		dir, err := statedir.Open(folder)
		if err != nil {
			return err
		}
		defer func() { _ = dir.Close() }() // it only lets go of a lock
		return dir.Write(groupKeysFile, json.RawMessage(exported))
	}
	return server, nil
}
