package settings

import "github.com/mcptt-go/mcptt/ptt"

// permissions gives each permission its element in a user profile's rule set
// (TS 24.484 clause 8.3) and its leaf in TS 24.483.
var permissions = []struct {
	name          ptt.Permission
	element, leaf string
}{
	{ptt.AllowOffNetwork, "allow-offnetwork", "OffNetwork/Authorised"},
	{ptt.AllowManualSwitch, "allow-manual-off-network-switch", ""},
	{ptt.AllowEmergencyGroupCall, "allow-emergency-group-call", "Common/MCPTTGroupCall/EmergencyCall/Enabled"},
	{ptt.AllowImminentPerilCall, "allow-imminent-peril-call", "Common/MCPTTGroupCall/ImminentPerilCall/Authorised"},
	{ptt.AllowEmergencyChange, "allow-off-network-group-call-change-to-emergency", "OffNetwork/EmergencyCallChange"},
	{ptt.AllowImminentPerilChange, "allow-imminent-peril-change", "OffNetwork/ImminentPerilCallChange"},
	{ptt.AllowCancelGroupEmergency, "allow-cancel-group-emergency", "Common/MCPTTGroupCall/EmergencyCall/CancelMCPTTGroup"},
	{ptt.AllowCancelImminentPeril, "allow-cancel-imminent-peril", "Common/MCPTTGroupCall/ImminentPerilCall/Cancel"},
	{ptt.AllowAlert, "allow-activate-emergency-alert", "Common/MCPTTGroupCall/EmergencyAlert/Authorised"},
	{ptt.AllowCancelAlert, "allow-cancel-emergency-alert", "Common/MCPTTGroupCall/EmergencyAlert/Cancel"},
	{ptt.AllowPrivateCall, "allow-private-call", "Common/PrivateCall/Authorised"},
	{ptt.AllowAutomaticCommencement, "allow-automatic-commencement", "Common/PrivateCall/AutoCommence"},
	{ptt.AllowManualCommencement, "allow-manual-commencement", "Common/PrivateCall/ManualCommence"},
	{ptt.AllowForcedCommencement, "allow-force-auto-answer", ""},
	{ptt.AllowEmergencyPrivateCall, "allow-emergency-private-call", "Common/PrivateCall/EmergencyCall/Authorised"},
	{ptt.AllowCancelPrivateEmergency, "allow-cancel-private-emergency-call", "Common/PrivateCall/EmergencyCall/CancelPriority"},
	{ptt.AllowPrivateCallParticipation, "allow-private-call-participation", ""},
	{ptt.AllowActivateAlias, aliasList, ""},
	{ptt.AllowTakeOverAlias, "allow-takeover-functional-alias-other-user", ""},
	{ptt.AllowFailRestrict, "allow-failure-restriction", "Common/PrivateCall/FailRestrict"},
	{ptt.AllowLocationWhenTalking, "allow-location-info-when-talking", ""},
}
