package core

import (
	"slices"

	"github.com/mcptt-go/mcptt/internal/crypto/srtp"
	"github.com/mcptt-go/mcptt/ptt"
)

// Level is what the group's key protects on a network. The server must read floor
// control, which therefore has another key there.
func (g *Group) Level(network ptt.Network) srtp.Level {
	return srtp.Level{Voice: g.ProtectVoice, Control: g.ProtectFloor && network == ptt.OffNetwork}
}

// UsesGroupKeys reports whether any group's key protects anything on a network.
func (p *Profile) UsesGroupKeys(network ptt.Network) bool {
	return slices.ContainsFunc(p.Groups, func(g Group) bool { return g.Level(network) != srtp.Level{} })
}
