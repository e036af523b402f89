package mbcp_test

import (
	"fmt"
	"log"

	"github.com/mcptt-go/mcptt/floor/mbcp"
)

func Example() {
	datagram, err := mbcp.Message{
		Type:   mbcp.FloorRequest,
		SSRC:   0x11111111,
		Fields: []mbcp.Field{mbcp.FloorPriority(5), mbcp.EmergencyCall | mbcp.QueueingSupported},
	}.MarshalBinary()
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%x\n", datagram)

	for len(datagram) > 0 {
		var m mbcp.Message
		if m, datagram, err = mbcp.Parse(datagram); err != nil {
			continue
		}
		priority, _ := mbcp.Get[mbcp.FloorPriority](m)
		fmt.Println(m.Type, "with priority", priority)
	}
	// Output:
	// 80cc0004111111114d435054000205000d021400
	// Floor Request with priority 5
}
