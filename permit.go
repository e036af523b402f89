package mcptt

import (
	"cmp"

	"github.com/mcptt-go/mcptt/internal/core"
)

// The gates that need no machine's state are here, once for both networks. Who
// may downgrade a call depends on who raised it, so the networks decide that.

func permitCall(p core.Permissions, r CallRequest) error {
	if r.Kind != KindPrivate {
		return p.Require(map[Priority]Permission{
			PriorityEmergency:     core.AllowEmergencyGroupCall,
			PriorityImminentPeril: core.AllowImminentPerilCall,
		}[r.Priority])
	}
	err := cmp.Or(p.Require(core.AllowPrivateCall), p.Require(map[Commencement]Permission{
		Automatic: core.AllowAutomaticCommencement,
		Manual:    core.AllowManualCommencement,
		Forced:    core.AllowForcedCommencement,
	}[r.Commencement]))
	if err == nil && r.Priority == PriorityEmergency {
		return p.Require(core.AllowEmergencyPrivateCall)
	}
	return err
}

func permitChange(p core.Permissions, call Call, to Priority) error {
	switch {
	case !to.Outranks(call.Priority):
		return nil
	case call.Kind == KindPrivate:
		return p.Require(core.AllowEmergencyPrivateCall)
	case call.Network == OnNetwork:
		return permitCall(p, CallRequest{Kind: call.Kind, Priority: to})
	case to == PriorityEmergency:
		return p.Require(core.AllowEmergencyChange)
	default:
		return p.Require(core.AllowImminentPerilChange)
	}
}
