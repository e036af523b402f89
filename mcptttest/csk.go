package mcptttest

import (
	"errors"

	"github.com/mcptt-go/mcptt"
	"github.com/mcptt-go/mcptt/internal/lab"
)

// DownloadKey has the server replace a user's client-server key, and returns once the
// client has taken the new one. It fails for a client that has uploaded none.
func (s *Server) DownloadKey(user mcptt.UserID) error {
	var alive *lab.Server
	if s.ifAlive(func(running *lab.Server) { alive = running }); alive == nil {
		return errors.New("the server is dead")
	}
	return alive.DownloadKey(user)
}
