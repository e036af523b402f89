package prebsession_test

import (
	"fmt"
	"time"

	"github.com/mcptt-go/mcptt/floor/mbcp"
	"github.com/mcptt-go/mcptt/prebsession"
)

func Example() {
	session := prebsession.New(prebsession.Config{SSRC: 1})
	session.Established()

	var carryOut func([]prebsession.Effect)
	carryOut = func(effects []prebsession.Effect) {
		for _, effect := range effects {
			switch effect.Kind {
			case prebsession.Offered:
				carryOut(session.Answer(time.Now(), mbcp.Accepted))
			case prebsession.Send:
				fmt.Println("send", effect.Message.Type, effect.Message.Fields)
			case prebsession.Connected:
				group, _ := mbcp.Get[mbcp.GroupIdentity](effect.Message)
				fmt.Println("in a call with", group)
			}
		}
	}
	effects, _ := session.Receive(time.Now(), mbcp.Message{Type: mbcp.Connect, Fields: []mbcp.Field{
		mbcp.SessionIdentity{Type: mbcp.SessionPrearranged, URI: "sip:call-1@example.org"},
		mbcp.GroupIdentity("sip:fire@example.org"),
	}})
	carryOut(effects)
	// Output:
	// send Acknowledge [accepted]
	// in a call with sip:fire@example.org
}
