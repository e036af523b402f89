package mcptt_test

import (
	"fmt"

	"github.com/mcptt-go/mcptt"
)

func ExampleParseConfig() {
	_, err := mcptt.ParseConfig("ann.yaml", []byte(`user: sip:ann@example.org
anwser: manual
timers: {TFG1: 150}
`))
	fmt.Println(err)
	// Output:
	// ann.yaml: line 2: anwser: unknown key; the nearest valid key is "answer"
	// ann.yaml: line 3: timers.TFG1: 150 has no unit; write, for example, 150ms or 150s
}
