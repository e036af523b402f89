package floor_test

import (
	"fmt"
	"time"

	"github.com/mcptt-go/mcptt/floor"
)

// With no server, a user whose requests go unanswered takes the floor.
func Example() {
	start := time.Date(2026, 1, 1, 12, 0, 0, 0, time.UTC)
	now := start
	carryOut := func(effects []floor.Effect) {
		for _, effect := range effects {
			switch effect.Kind {
			case floor.Send:
				fmt.Println(now.Sub(start), "send", effect.Message.Type)
			case floor.OpenStream:
				fmt.Println(now.Sub(start), "open the microphone")
			case floor.ShutStream:
				fmt.Println(now.Sub(start), "shut the microphone")
			}
		}
	}

	ann := floor.NewOffNetwork(floor.Config{User: "sip:ann@example.org", SSRC: 1})
	carryOut(ann.Start(now, floor.Setup{}))
	effects, _ := ann.Press(now)
	carryOut(effects)
	for ann.Floor().State != "granted" {
		now = ann.Deadline()
		carryOut(ann.Expire(now))
	}
	now = now.Add(2 * time.Second)
	carryOut(ann.Release(now))
	// Output:
	// 0s send Floor Request
	// 40ms send Floor Request
	// 80ms send Floor Request
	// 120ms send Floor Taken
	// 120ms open the microphone
	// 2.12s shut the microphone
	// 2.12s send Floor Release
}
