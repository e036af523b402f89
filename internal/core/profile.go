package core

import (
	"net/netip"
	"time"

	"github.com/mcptt-go/mcptt/media"
	"github.com/mcptt-go/mcptt/ptt"
)

// Profile is the checked settings that both networks use, defaults filled in.
// It is never changed once shared: a change makes a new one.
type Profile struct {
	User ptt.UserID
	// ClientID is the device's lasting "urn:uuid:" name.
	ClientID     string
	Organization string
	// Answer is Automatic or Manual.
	Answer ptt.Commencement
	Groups []Group
	// FloorPriority is the priority of our floor requests; larger wins.
	FloorPriority uint8
	// MaxGroupCalls and MaxPrivateCalls each bound one network. An emergency call
	// is admitted beyond them, up to EmergencyReserve more.
	MaxGroupCalls, MaxPrivateCalls int
	// Codecs are offered in this order.
	Codecs      []media.Codec
	Protection  ptt.Protection
	Permissions ptt.Permissions
	Timers      ptt.Timers
	Counters    ptt.Counters
	Positioning Positioning
	// Callees and Callers are whom the user may call in private, and be called by.
	Callees, Callers CallList
	Selection        Selection
	// Aliases are the functional aliases that the user may activate; empty allows all.
	Aliases []ptt.AliasID
	// Participants has the server asked who is in a call.
	Participants bool
}

// EmergencyReserve is how many emergency calls are admitted beyond a call limit.
const EmergencyReserve = 4

// Group returns the settings of a group.
func (p *Profile) Group(id ptt.GroupID) (*Group, bool) {
	for i := range p.Groups {
		if p.Groups[i].ID == id {
			return &p.Groups[i], true
		}
	}
	return nil, false
}

// GroupCodecs returns a group's own order of codecs, or nil.
func (p *Profile) GroupCodecs(id ptt.GroupID) []media.Codec {
	if group, ok := p.Group(id); ok {
		return group.Codecs
	}
	return nil
}

// AsksParticipants reports whether the server is asked who is in a group's call.
func (p *Profile) AsksParticipants(id ptt.GroupID) bool {
	group, known := p.Group(id)
	return p.Participants && (!known || group.Participants)
}

// Group is the settings of one group.
type Group struct {
	ID ptt.GroupID
	// Multicast is invalid for a group that exists only on the network.
	Multicast netip.Addr
	// Port is the sidelink voice port, with RTCP at +1 and floor control at +2.
	// 0 derives it from the ID, so that separate calls agree on it.
	Port        uint16
	MaxDuration time.Duration
	// EmergencyCancel and ImminentPerilCancel give TFG13 and TFG14.
	EmergencyCancel, ImminentPerilCancel time.Duration
	Queueing                             bool
	PriorityIDs                          bool
	// Confirm asks the members to answer our announcement with GROUP CALL ACCEPT.
	Confirm   bool
	Affiliate bool
	// Chat makes the button's call a chat call.
	Chat         bool
	Participants bool
	// ProtectVoice and ProtectFloor say that voice, and floor control, never go in clear.
	ProtectVoice, ProtectFloor bool
	// Codecs take the place of the Profile's, unless nil.
	Codecs []media.Codec
}
