package offnet

import (
	"math/rand/v2"

	"github.com/mcptt-go/mcptt/internal/core"
	"github.com/mcptt-go/mcptt/offnet/internal/device"
)

// Device is a Sidelink's machines with no I/O, for this module's simulator. Its
// methods are not part of the stable API.
type Device = device.Device

// NewDevice returns a device that sends through send and draws from rng. Only
// this module can call it.
func NewDevice(env core.Env, cfg Config, rng *rand.Rand, send func(core.Packet)) *Device {
	return device.New(env, cfg.ownAddress(), cfg.settings(), rng, device.Host{Send: send})
}
