package scenario

import (
	"bytes"
	"testing"
	"time"

	"github.com/mcptt-go/mcptt"
	"github.com/mcptt-go/mcptt/internal/testenv/bubble"
	"github.com/mcptt-go/mcptt/mcptttest"
)

// A server repeats its 2xx the way that the INVITE came, and sends BYE after 32 s without an ACK.
func TestALostAckIsRepeatedWhenThe2xxCannotBe(t *testing.T) {
	t.Parallel()
	for name, cutTheWayBack := range map[string]func(*mcptttest.Host){
		"connection closed": (*mcptttest.Host).ResetConnections,
		"new address":       func(h *mcptttest.Host) { h.Rebind(mcptttest.Rebinding{NewAddress: true}) },
	} {
		t.Run(name, func(t *testing.T) {
			bubble.Test(t, func(t *testing.T) {
				site := mcptttest.NewSite(t, mcptttest.Options{})
				site.NewCore(mcptttest.CoreNATHelper)
				wantHangUpToArrive(t, site, func(ann *mcptttest.Client, call mcptt.CallID) {
					ann.Host.SetLink(mcptttest.Link{Drop: func(p mcptttest.Packet) bool {
						return bytes.HasPrefix(p.Payload, []byte("ACK"))
					}})
					must(t, ann.SetPriority(call, mcptt.PriorityEmergency)) // its re-INVITE goes by TCP
					time.Sleep(time.Second / 4)
					cutTheWayBack(ann.Host)
					time.Sleep(2 * time.Second) // the first repeats are lost too
					ann.Host.SetLink(mcptttest.Link{})
					time.Sleep(40 * time.Second)
				})
			})
		})
	}
}
