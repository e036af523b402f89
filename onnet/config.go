// Package onnet is the on-network side of a client: the SIP procedures of
// TS 24.379, as a plugin for a host's sipgo stack or on a stack of its own.
package onnet

import "github.com/mcptt-go/mcptt/internal/core"

// Config is the "onnet" section of the settings.
type Config struct {
	// Listen is the SIP address and port. With a Host, it is where the host
	// listens, and is used only for Contact and for media.
	Listen string `yaml:"listen" setting:"restart"`
	// Proxy is the outbound proxy's SIP URI; its transport parameter chooses UDP,
	// TCP or TLS.
	Proxy string `yaml:"proxy" setting:"restart"`
	// PSI is the public service identity of the participating MCPTT function.
	PSI string `yaml:"psi" setting:"restart"`
	// Sessions is how many pre-established sessions are kept ready; nil is 1.
	Sessions *int `yaml:"sessions"`
	// Password answers digest challenges.
	Password core.Secret `yaml:"password"`
	// AccessToken authorises the user for MCPTT service.
	AccessToken core.Secret `yaml:"access_token"`
}
