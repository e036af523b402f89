package metrics

import "github.com/mcptt-go/mcptt"

// The values of each label. Every series exists from the first scrape, since
// rate() misses the step from absent to 1.
var (
	kinds      = []mcptt.Kind{mcptt.KindGroup, mcptt.KindChat, mcptt.KindBroadcast, mcptt.KindPrivate}
	priorities = []mcptt.Priority{mcptt.PriorityNormal, mcptt.PriorityImminentPeril, mcptt.PriorityEmergency}
	causes     = []mcptt.Cause{
		mcptt.CauseHangup, mcptt.CauseDeclined, mcptt.CauseMissed, mcptt.CauseRemoteHangup, mcptt.CauseRejected,
		mcptt.CauseBusy, mcptt.CauseNoAnswer, mcptt.CauseUnreachable, mcptt.CauseMaxDuration, mcptt.CauseInactivity,
		mcptt.CauseMediaFailure, mcptt.CauseSecurityFailure, mcptt.CauseNetworkLost, mcptt.CauseShutdown, mcptt.CauseFailed,
	}
	floorOutcomes = []mcptt.FloorOutcome{
		mcptt.OutcomeGranted, mcptt.OutcomeQueued, mcptt.OutcomeDenied, mcptt.OutcomeTimedOut,
		mcptt.OutcomeRevoked, mcptt.OutcomePreempted, mcptt.OutcomeWarned,
	}
	moveReasons = []mcptt.MoveReason{
		mcptt.MoveServerLost, mcptt.MoveSidelinkMember, mcptt.MoveServerSteady, mcptt.MoveOtherEnded, mcptt.MoveUser,
	}
	dropReasons = []mcptt.DropReason{
		mcptt.DropMalformed, mcptt.DropUnknown, mcptt.DropUnexpected, mcptt.DropWrongSource,
		mcptt.DropNotOurs, mcptt.DropUnauthentic, mcptt.DropOverLimit, mcptt.DropSendFailed,
		mcptt.DropXMLIntegrity, mcptt.DropXMLDecryption,
	}
	lapses      = []mcptt.Lapse{mcptt.LapseHeader, mcptt.LapseBody, mcptt.LapseSDP, mcptt.LapseControl, mcptt.LapseProcedure, mcptt.LapseClearXML}
	noticeKinds = []mcptt.NoticeKind{
		mcptt.NoticeGroupEmergency, mcptt.NoticeGroupEmergencyOver, mcptt.NoticeMemberAccepted, mcptt.NoticeRemoteRinging,
		mcptt.NoticePriorityRefused, mcptt.NoticeAlertRefused, mcptt.NoticeAffiliationFailed, mcptt.NoticeWarning,
		mcptt.NoticeUnprotected, mcptt.NoticeLeaseExpired, mcptt.NoticeVoiceLost, mcptt.NoticeSpeechUnsent,
		mcptt.NoticeGroupSelected, mcptt.NoticeSelectionLost, mcptt.NoticeSelectedFor, mcptt.NoticeNotSelectedFor,
		mcptt.NoticeNoVoice, mcptt.NoticeCalleeBusy, mcptt.NoticeCallRefused, mcptt.NoticeAliasRefused, mcptt.NoticeAliasLost, mcptt.NoticeLocationUnsent,
		mcptt.NoticeNoGroupKey, mcptt.NoticeVoiceUnreadable,
	}
	registrations = []mcptt.Registration{mcptt.Unregistered, mcptt.Registering, mcptt.Registered}
	sessionStates = []mcptt.SessionState{mcptt.SessionEstablishing, mcptt.SessionNotInUse, mcptt.SessionInUse}
	affiliations  = []mcptt.AffiliationState{mcptt.NotAffiliated, mcptt.Affiliating, mcptt.Affiliated}
	origins       = []string{originOwn, originOther}
	logonStates   = []mcptt.LogonState{mcptt.LoggingOn, mcptt.LoggedOn, mcptt.LoggedOff}
	stepStates    = []mcptt.StepState{
		mcptt.StepWaiting, mcptt.StepRunning, mcptt.StepStored, mcptt.StepDone, mcptt.StepAbsent, mcptt.StepFailed, mcptt.StepStopped,
	}
)

// machineNetworks says on which network each of a client's machines runs.
var machineNetworks = map[string]mcptt.Network{
	"on-network-service":      mcptt.OnNetwork,
	"on-network-call":         mcptt.OnNetwork,
	"location-reporting":      mcptt.OnNetwork,
	"on-network-priority":     mcptt.OnNetwork,
	"pre-established-session": mcptt.OnNetwork,
	"functional-alias":        mcptt.OnNetwork,
	"floor-on-network":        mcptt.OnNetwork,
	"floor-off-network":       mcptt.OffNetwork,
	"group-call":              mcptt.OffNetwork,
	"group-call-type":         mcptt.OffNetwork,
	"private-call":            mcptt.OffNetwork,
	"private-call-type":       mcptt.OffNetwork,
	"broadcast-call":          mcptt.OffNetwork,
	"emergency-alert":         mcptt.OffNetwork,
	"call-legs":               eitherNetwork,
	"talk-burst":              eitherNetwork,
}

// eitherNetwork is for a machine that spans both, and reports on the one that its call shows.
const eitherNetwork mcptt.Network = "either"

const originOwn, originOther = "own", "other"

func originOf(alert *mcptt.Alert) string {
	if alert.Own {
		return originOwn
	}
	return originOther
}

// configuredNetworks cannot change while a client runs: adding one takes a restart.
func configuredNetworks(status mcptt.Status) (networks []mcptt.Network) {
	if status.OnNet != nil {
		networks = append(networks, mcptt.OnNetwork)
	}
	if status.OffNet != nil {
		networks = append(networks, mcptt.OffNetwork)
	}
	return networks
}
