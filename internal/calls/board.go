// Package calls is one user's calls and alerts across both networks. It opens no
// socket and no file: the networks stand behind core.Carrier, and all that the
// user should know leaves as an event.
package calls

import (
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"time"

	"github.com/mcptt-go/mcptt/internal/calls/copies"
	"github.com/mcptt-go/mcptt/internal/calls/speaker"
	"github.com/mcptt-go/mcptt/internal/core"
	"github.com/mcptt-go/mcptt/internal/core/events"
	"github.com/mcptt-go/mcptt/internal/crypto/srtp"
	"github.com/mcptt-go/mcptt/media"
	"github.com/mcptt-go/mcptt/ptt"
	"github.com/mcptt-go/mcptt/transport"
)

// closeGrace bounds how long Close waits for its farewells to be answered.
const closeGrace = 2 * time.Second

// ErrClosed is what an action meets after Close.
var ErrClosed = fmt.Errorf("%w: the client is closed", ptt.ErrUnavailable)

// Host is what a Board is lent for life.
type Host struct {
	Loop   *core.Loop
	Events *events.Bus
	Keys   Keys
	Log    *slog.Logger
	// GroupKeys may be nil, and then no group has a key.
	GroupKeys core.GroupKeys
	// Member protects calls with those keys, and is nil with them.
	Member *srtp.Member
	// Vocoder is nil without AMR-WB, and Advice is shown in the status.
	Vocoder media.Vocoder
	Advice  []string
	// Locate, if set, gives the user's position. It must not block.
	Locate func() (ptt.Location, bool)
	// StoreAlerts is called off the loop, one call at a time.
	StoreAlerts func(StoredAlerts) error
	// StoreSelection changes the setting that selects a group. It is called off the loop.
	StoreSelection func(group ptt.GroupID, by string) error
	// Awaited are the networks that a log-on will open.
	Awaited ptt.Networks
}

// Keys protects private calls.
type Keys interface {
	core.Keys
	// Seal returns the key for a call to callee, or nil for a call in clear. It is
	// slow, and is called off the loop.
	Seal(protection ptt.Protection, callee ptt.UserID) (*core.CallKey, error)
}

// Settings is the part of the client's settings that the calls follow.
type Settings struct {
	Profile    *core.Profile
	Mode       ptt.Mode
	Continuity Continuity
	// Location is a fixed position, for when no other is current.
	Location *ptt.Location
}

// Continuity says how a group call uses both networks; see mcptt.ContinuityConfig.
type Continuity struct {
	FailoverWait, MemberMemory time.Duration
	OnNeed, Relay              bool
}

// Board is the user's switchboard. Its exported methods enter the loop themselves,
// unless they say otherwise; package mcptt documents them in full.
type Board struct {
	// These are never replaced.
	loop        *core.Loop
	events      *events.Bus
	keys        Keys
	groupKeys   core.GroupKeys
	member      *srtp.Member
	log         *slog.Logger
	vocoder     media.Vocoder
	clock       *media.Clock
	advice      []string
	storeAlerts func(StoredAlerts) error
	awaited     ptt.Networks

	speaker                   speaker.Hub
	background                sync.WaitGroup
	savingAlerts, savingCalls sync.Mutex

	// The rest belongs to the loop. A network that is not open is nil.
	onNet   core.ServerCarrier
	offNet  core.SidelinkCarrier
	leaving ptt.Network
	// seated is the user of the networks, and loggedIn may be the next.
	seated, loggedIn ptt.UserID
	logon            *ptt.LogonStatus
	started, closed  bool
	mode             ptt.Mode
	profile          *core.Profile
	continuity       Continuity
	where            whereabouts
	enabled          map[ptt.Network]bool
	server           core.ServerStatus
	bearerErr        error
	shownStatus      *ptt.Status
	calls            []*call
	legs             map[core.Leg]*leg
	lastCall         uint64
	history          []ptt.Call
	pastTalk         []pastTalk
	playingOut       []*copies.Merger // of ended calls
	alerts           alerts
	aliases          aliases
	absences         absences
	record           record
	// waysBack has an entry for each call of the history that can be rejoined.
	waysBack    map[ptt.CallID]storedCall
	selection   selection
	emergencies emergencies
	button      button

	endedOnNet, endedOffNet ptt.VoiceStats
}

// New returns a board with no networks yet, and with the alerts of the last run.
func New(host Host, settings Settings, stored StoredAlerts) *Board {
	b := &Board{
		loop: host.Loop, events: host.Events, keys: host.Keys, groupKeys: host.GroupKeys, log: host.Log, vocoder: host.Vocoder, clock: media.NewClock(),
		member: host.Member, advice: host.Advice, storeAlerts: host.StoreAlerts, awaited: host.Awaited,
		enabled: map[ptt.Network]bool{}, legs: map[core.Leg]*leg{},
	}
	b.alerts.board, b.absences.board, b.record.board = b, b, b
	b.absences.alarm, b.record.alarm = b.loop.NewAlarm(b.absences.review), b.loop.NewAlarm(b.record.review)
	b.alerts.relay.init(b)
	b.waysBack, b.selection.store = map[ptt.CallID]storedCall{}, host.StoreSelection
	b.emergencies.board, b.emergencies.alarm = b, b.loop.NewAlarm(b.emergencies.review)
	b.where.sources.Host, b.where.staling = host.Locate, b.loop.NewAlarm(b.positionChanged)
	b.aliases.init(b)
	b.adoptSettings(settings)
	b.seated = b.profile.User
	b.restoreAlerts(stored)
	b.watchGroupKeys()
	b.followKeys()
	return b
}

// Env returns what a network is built on.
func (b *Board) Env(network transport.Network) core.Env {
	var profile *core.Profile
	b.loop.Do(func(time.Time) { profile = b.profile })
	return core.Env{
		Loop: b.loop, Profile: profile, Observer: observer{b}, Keys: b.keys, GroupKeys: b.groupKeys, Log: b.log, Transport: network,
		Member: b.member, Location: b.position, Aliases: b.aliases.Set, Unwatched: func() bool { return !b.events.Wanted(ptt.EventMessage) },
	}
}

// Profile returns the settings in force. Call it on the loop.
func (b *Board) Profile() *core.Profile { return b.profile }

// Start joins the networks that the mode allows.
func (b *Board) Start() {
	b.loop.Do(func(now time.Time) {
		b.started = true
		b.applyMode(now)
	})
}

// Close ends the calls, and closes the networks and the listeners.
func (b *Board) Close() {
	b.loop.Do(func(now time.Time) {
		b.record.close(now)
		b.closed = true
		b.where.staling.Stop()
		b.applyMode(now)
	})
	var farewells sync.WaitGroup
	for _, network := range b.carriers() {
		farewells.Go(func() { network.Close(closeGrace) })
	}
	farewells.Wait()
	b.background.Wait()
	b.loop.Do(func(time.Time) { b.forgetTalk() })
	b.speaker.Close()
}

func (b *Board) carriers() []core.Carrier {
	return slices.DeleteFunc([]core.Carrier{b.onNet, b.offNet}, func(c core.Carrier) bool { return c == nil })
}

// Apply puts changed settings in force as one input. configure gives the networks
// their own sections, before they get the new profile.
func (b *Board) Apply(settings Settings, change ptt.SettingsEvent, configure func(now time.Time)) {
	b.loop.Do(func(now time.Time) {
		if b.closed {
			return
		}
		b.adoptSettings(settings)
		configure(now)
		for _, network := range b.carriers() {
			network.SetProfile(now, b.profile)
		}
		b.aliases.Restrict(now, b.permitAlias)
		b.events.Publish(ptt.Event{Type: ptt.EventSettings, Settings: &change})
		b.applyMode(now)
		b.positionChanged(now)
	})
}

func (b *Board) adoptSettings(s Settings) {
	b.profile, b.mode, b.continuity = s.Profile, s.Mode, s.Continuity
	b.where.sources.Fixed, b.where.sources.MaxAge = s.Location, s.Profile.Positioning.MaxAge
}

func (b *Board) refreshCalls(now time.Time) {
	for _, k := range slices.Clone(b.calls) {
		k.refresh(now)
	}
	b.absences.review(now)
	b.emergencies.review(now)
}
