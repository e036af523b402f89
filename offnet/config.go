// Package offnet is the off-network side of a client: the call machines of
// TS 24.379 on a sidelink bearer, with no server.
package offnet

import (
	"net/netip"

	"github.com/mcptt-go/mcptt/internal/core"
)

// Config is the "offnet" section of the settings.
type Config struct {
	// Address is this device's sidelink address. It also selects the interface.
	Address netip.Addr `yaml:"address" setting:"restart"`
	// Peers gives the addresses of users for private calls.
	Peers map[core.UserID]netip.Addr `yaml:"peers"`
	// Strict sends exactly what the standard says, without the cures for its holes.
	Strict bool `yaml:"strict"`
}
