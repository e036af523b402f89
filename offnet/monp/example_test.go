package monp_test

import (
	"fmt"
	"log"

	"github.com/mcptt-go/mcptt/offnet/monp"
)

func Example() {
	wire, err := monp.Append(nil, &monp.GroupCallProbe{Group: "sip:g@x"}, monp.Hexadecimal)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("% x\n", wire)

	message, err := monp.Parse(wire)
	if err != nil {
		log.Fatal(err)
	}
	if probe, ok := message.(*monp.GroupCallProbe); ok {
		fmt.Println(probe.Type(), probe.Group)
	}
	// Output:
	// 01 00 07 73 69 70 3a 67 40 78
	// GROUP CALL PROBE sip:g@x
}
