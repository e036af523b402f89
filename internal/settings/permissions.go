package settings

import "github.com/mcptt-go/mcptt/internal/core"

// permissions gives each permission its element in a user profile's rule set
// (TS 24.484 clause 8.3) and its leaf in TS 24.483.
var permissions = []struct {
	name          core.Permission
	element, leaf string
}{
	{core.AllowOffNetwork, "allow-offnetwork", "OffNetwork/Authorised"},
	{core.AllowManualSwitch, "allow-manual-off-network-switch", ""},
	{core.AllowEmergencyGroupCall, "allow-emergency-group-call", "Common/MCPTTGroupCall/EmergencyCall/Enabled"},
	{core.AllowImminentPerilCall, "allow-imminent-peril-call", "Common/MCPTTGroupCall/ImminentPerilCall/Authorised"},
	{core.AllowEmergencyChange, "allow-off-network-group-call-change-to-emergency", "OffNetwork/EmergencyCallChange"},
	{core.AllowImminentPerilChange, "allow-imminent-peril-change", "OffNetwork/ImminentPerilCallChange"},
	{core.AllowCancelGroupEmergency, "allow-cancel-group-emergency", "Common/MCPTTGroupCall/EmergencyCall/CancelMCPTTGroup"},
	{core.AllowCancelImminentPeril, "allow-cancel-imminent-peril", "Common/MCPTTGroupCall/ImminentPerilCall/Cancel"},
	{core.AllowAlert, "allow-activate-emergency-alert", "Common/MCPTTGroupCall/EmergencyAlert/Authorised"},
	{core.AllowCancelAlert, "allow-cancel-emergency-alert", "Common/MCPTTGroupCall/EmergencyAlert/Cancel"},
	{core.AllowPrivateCall, "allow-private-call", "Common/PrivateCall/Authorised"},
	{core.AllowAutomaticCommencement, "allow-automatic-commencement", "Common/PrivateCall/AutoCommence"},
	{core.AllowManualCommencement, "allow-manual-commencement", "Common/PrivateCall/ManualCommence"},
	{core.AllowForcedCommencement, "allow-force-auto-answer", ""},
	{core.AllowEmergencyPrivateCall, "allow-emergency-private-call", "Common/PrivateCall/EmergencyCall/Authorised"},
	{core.AllowCancelPrivateEmergency, "allow-cancel-private-emergency-call", "Common/PrivateCall/EmergencyCall/CancelPriority"},
	{core.AllowFailRestrict, "allow-failure-restriction", "Common/PrivateCall/FailRestrict"},
	{core.AllowLocationWhenTalking, "allow-location-info-when-talking", ""},
}
