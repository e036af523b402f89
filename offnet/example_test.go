package offnet_test

import (
	"fmt"
	"net/netip"

	"github.com/mcptt-go/mcptt/offnet"
)

// A Config goes into the OffNet field of the client's settings. Validate names
// the key of each setting that is wrong.
func ExampleConfig() {
	cfg := offnet.Config{
		Address: netip.MustParseAddr("192.0.2.1"),
		ProSe:   offnet.ProSePriorities{GroupMedia: 4},
	}
	fmt.Println(cfg.Validate())

	cfg.Repeats = 50
	fmt.Println(cfg.Validate())
	// Output:
	// <nil>
	// offnet.repeats: 50 is out of range; use 1 to 20
}
