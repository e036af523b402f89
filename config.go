package mcptt

import (
	"cmp"
	"log/slog"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/mcptt-go/mcptt/internal/calls"
	"github.com/mcptt-go/mcptt/internal/core"
	"github.com/mcptt-go/mcptt/internal/settings"
	"github.com/mcptt-go/mcptt/media"
	"github.com/mcptt-go/mcptt/offnet"
	"github.com/mcptt-go/mcptt/onnet"
	"github.com/mcptt-go/mcptt/ptt"
)

// Config is a client's settings, as the YAML file has them. It needs Logon, or
// else User and one of OnNet and OffNet; every other zero value means the default,
// which the field's tag gives.
type Config struct {
	// User is the MCPTT ID, such as "sip:ann@example.org".
	User UserID `yaml:"user" setting:"restart"`
	// DisplayName is the user's name, for people.
	DisplayName string `yaml:"display_name"`
	// Organization is named in our emergency alerts.
	Organization string `yaml:"organization"`
	// Mode chooses the network.
	Mode Mode `yaml:"mode" default:"auto" values:"auto,on-network,off-network"`
	// Answer says whether incoming calls wait for the user.
	Answer Commencement `yaml:"answer" default:"automatic" values:"automatic,manual"`
	// StateDir keeps changed settings, the client ID and our own alerts across
	// restarts. Without it they last as long as the Client.
	StateDir string `yaml:"state_dir" setting:"restart,file"`
	// FloorPriority is the priority of our floor requests; larger wins.
	FloorPriority uint8 `yaml:"floor_priority"`
	// MaxGroupCalls and MaxPrivateCalls bound the calls on each network. A few
	// emergency calls are admitted beyond them.
	MaxGroupCalls   int `yaml:"max_group_calls" default:"16" min:"1" max:"1024"`
	MaxPrivateCalls int `yaml:"max_private_calls" default:"4" min:"1" max:"1024"`
	// Codecs are offered in this order; empty leaves the choice to the Client.
	Codecs []media.Codec `yaml:"codecs" values:"AMR-WB,PCMU,PCMA"`
	// Location is a fixed position, for a device that has no better one.
	Location *Location     `yaml:"location" setting:"whole"`
	Groups   []GroupConfig `yaml:"groups"`
	// SelectedGroup is where a press, a group call or an alert goes that names nothing. It is
	// in force while it is one of Groups, and is then affiliated whatever Affiliate says.
	SelectedGroup GroupID `yaml:"selected_group"`
	// MaySelectFor are the users whose selected group this one may change.
	MaySelectFor    []UserID              `yaml:"may_select_for"`
	EmergencyGroups EmergencyGroupsConfig `yaml:"emergency_groups"`
	// Contacts are the users that the Directory shows.
	Contacts     []ContactConfig    `yaml:"contacts"`
	PrivateCalls PrivateCallsConfig `yaml:"private_calls"`
	// FunctionalAliases are the roles that the user may activate. An empty list limits nothing.
	FunctionalAliases []AliasID `yaml:"functional_aliases"`
	// Participants asks the server who is in each group call.
	Participants *bool `yaml:"participants" default:"true"`

	// Logon fetches the user's identity, settings and keys from an MCX system. It
	// implies an OnNet section, unless Mode is ModeOffNetwork.
	Logon *LogonConfig `yaml:"logon"`

	// OnNet and OffNet each turn a network on.
	OnNet  *onnet.Config  `yaml:"onnet"`
	OffNet *offnet.Config `yaml:"offnet"`

	Continuity  ContinuityConfig  `yaml:"continuity"`
	Positioning PositioningConfig `yaml:"positioning"`
	Security    SecurityConfig    `yaml:"security"`

	// API, Log and Audio are for the daemon; a Client does not use them.
	API   APIConfig   `yaml:"api" setting:"restart,file"`
	Log   LogConfig   `yaml:"log"`
	Audio AudioConfig `yaml:"audio"`

	Permissions Permissions `yaml:"permissions"`
	Timers      Timers      `yaml:"timers"`
	Counters    Counters    `yaml:"counters"`

	// origin is a pointer so that printing a Config shows no secret.
	origin *configOrigin
}

// configOrigin is what ReadConfig found, and in which file.
type configOrigin struct {
	read settings.Layer
	file string
}

func (c Config) from() configOrigin { return *cmp.Or(c.origin, &configOrigin{}) }

// LogonConfig says how to log on to an MCX system. Only URL is required. Whatever
// decides where the password or a token goes cannot be changed at run time.
type LogonConfig struct {
	// URL is the configuration server's XCAP root, or the whole URL of the UE
	// initial configuration. It must be https.
	URL string `yaml:"url" setting:"restart,file"`
	// Username and Password fill in the identity server's form. Without them, the
	// tokens come from a browser or from the host.
	Username string `yaml:"username"`
	Password Secret `yaml:"password"`
	// ClientID is the OAuth client; empty is the initial configuration's, or else "mcptt".
	ClientID string `yaml:"client_id" setting:"restart,file"`
	// ClientSecret is for an identity server that wants one.
	ClientSecret Secret `yaml:"client_secret" setting:"restart,file"`
	// CAFile holds, as PEM, the roots that the servers are checked against; empty
	// is the system's.
	CAFile string `yaml:"ca_file" setting:"restart,file"`
	// RedirectURI must be the one registered for ClientID.
	RedirectURI string `yaml:"redirect_uri" setting:"restart,file" default:"http://127.0.0.1:8900/callback"`
	// Scopes are asked for at log-in; empty is openid and the four of MCPTT.
	Scopes []string `yaml:"scopes" setting:"restart,file"`
	// InitialFile holds the UE initial configuration, which is then not fetched.
	// With it, URL may be empty.
	InitialFile string `yaml:"initial_file" setting:"restart,file"`
	// KMSURL is the key management server's base URL; empty is the initial configuration's.
	KMSURL string `yaml:"kms_url" setting:"restart,file"`
	// KMSURI names the key domain in signed requests, before a certificate has given it.
	KMSURI string `yaml:"kms_uri" setting:"restart,file"`
	// TransportKeyFile holds the key of the KMS security extension (TS 33.180 annex D).
	TransportKeyFile string `yaml:"transport_key_file" setting:"restart,file"`
	// HTTPProxy says whether the initial configuration's HTTP proxy is used.
	HTTPProxy HTTPProxyUse `yaml:"http_proxy" setting:"restart,file" default:"auto" values:"auto,off"`
	// CMSPSI is where changes of the user's documents are subscribed to; empty is OnNet.PSI.
	CMSPSI string `yaml:"cms_psi" setting:"restart,file"`
	// ProfileIndex chooses among the user's profiles; nil takes the pre-selected one.
	ProfileIndex *uint8 `yaml:"profile_index" setting:"restart"`
	// Poll is how often the documents are revalidated while no change notices flow.
	Poll time.Duration `yaml:"poll" setting:"restart" default:"15m" min:"1s" max:"168h"`
}

// HTTPProxyUse says whether the HTTP proxy of an MCX system is used.
type HTTPProxyUse string

// The uses of the HTTP proxy. HTTPProxyAuto uses the one that the initial
// configuration names, and goes direct if that does not serve.
const (
	HTTPProxyAuto HTTPProxyUse = "auto"
	HTTPProxyOff  HTTPProxyUse = "off"
)

// GroupConfig is the settings of one group.
type GroupConfig struct {
	ID GroupID `yaml:"id"`
	// Name is for people.
	Name string `yaml:"name"`
	// Multicast is the group's sidelink address. Without one, the group exists
	// only on the network.
	Multicast netip.Addr `yaml:"multicast"`
	// Port is the sidelink voice port, with RTCP at +1 and floor control at +2.
	// 0 derives it from the ID.
	Port uint16 `yaml:"port" max:"65533"`
	// MaxDuration ends an off-network call (TFG6).
	MaxDuration time.Duration `yaml:"max_duration" default:"65535s" min:"1s" max:"8760h"`
	// EmergencyCancel and ImminentPerilCancel end those states off the network.
	// 0 takes the timers TFG13 and TFG14.
	EmergencyCancel     time.Duration `yaml:"emergency_cancel" min:"1s" max:"8760h"`
	ImminentPerilCancel time.Duration `yaml:"imminent_peril_cancel" min:"1s" max:"8760h"`
	// Queueing lets floor requests wait their turn.
	Queueing bool `yaml:"queueing"`
	// PriorityIDs adds priority identifiers to off-network emergencies. They are
	// not in the published standard, so every member must have it on.
	PriorityIDs bool `yaml:"priority_ids"`
	// Confirm asks the members to answer our announcement with GROUP CALL ACCEPT.
	Confirm bool `yaml:"confirm"`
	// Protect has the group's voice and floor control encrypted, and needs a group key.
	// A fetched group document turns it on unless it says otherwise.
	Protect bool `yaml:"protect"`
	// ProtectFloor sets floor control apart from the voice; nil follows Protect.
	ProtectFloor *bool `yaml:"protect_floor"`
	// Affiliate says whether to affiliate to the group on the network.
	Affiliate *bool `yaml:"affiliate" default:"true"`
	// Participants, if false, turns Config.Participants off for this group.
	Participants *bool `yaml:"participants" default:"true"`
	// Chat says that the group is a chat group, for a call that names no target.
	Chat bool `yaml:"chat"`
	// Codecs go before the client's own in this group's calls. One is passed over if
	// Config.Codecs is set without it; where that is not set, so is AMR-WB without a vocoder.
	Codecs []media.Codec `yaml:"codecs" values:"AMR-WB,PCMU,PCMA"`
}

// EmergencyGroupsConfig says where an alert, an emergency call and an imminent peril call
// go that name no group.
type EmergencyGroupsConfig struct {
	Alert         EmergencyGroupConfig `yaml:"alert"`
	Call          EmergencyGroupConfig `yaml:"call"`
	ImminentPeril EmergencyGroupConfig `yaml:"imminent_peril"`
}

// EmergencyGroupConfig is one entry of EmergencyGroupsConfig.
type EmergencyGroupConfig struct {
	// Group is used while none is selected.
	Group GroupID `yaml:"group"`
	// Dedicated has Group used whatever is selected.
	Dedicated bool `yaml:"dedicated"`
}

// ContactConfig is another user.
type ContactConfig struct {
	ID UserID `yaml:"id"`
	// Name is for people.
	Name string `yaml:"name"`
}

// PrivateCallsConfig limits with whom private calls are made. An empty list limits
// nothing, and neither list holds back an emergency call.
type PrivateCallsConfig struct {
	// OnlyTo are the users whom this one may call.
	OnlyTo []UserID `yaml:"only_to"`
	// OnlyFrom are the users whose calls are taken.
	OnlyFrom []UserID `yaml:"only_from"`
}

// ContinuityConfig says how a group call uses both networks in ModeAuto.
type ContinuityConfig struct {
	// FailoverWait is how long the server's verdict on a press is waited for, before
	// the sidelink's floor decides.
	FailoverWait time.Duration `yaml:"failover_wait" default:"600ms" min:"10ms" max:"1h"`
	// Steady has no effect, since a call no longer leaves a server that answers.
	Steady time.Duration `yaml:"steady" default:"10s" min:"10ms" max:"24h"`
	// MemberMemory is how long a member heard only on the sidelink keeps a call going
	// that the server has ended.
	MemberMemory time.Duration `yaml:"member_memory" default:"5m" min:"10ms" max:"24h"`
	// Sidelink says when a call through the server gets its sidelink leg.
	Sidelink SidelinkUse `yaml:"sidelink" default:"always" values:"always,on-need"`
	// Relay repeats on each network, under this user's name, the calls, talk and alerts
	// that are heard only on the other. Anybody in range can then reach the server's
	// groups, since call control on the sidelink is not authenticated.
	Relay bool `yaml:"relay"`
}

// SidelinkUse says when a call through the server gets its sidelink leg.
type SidelinkUse string

// The uses of the sidelink. SidelinkOnNeed saves airtime: the leg is placed only once
// the server is silent or has nobody else, the call has priority, or somebody is heard there.
const (
	SidelinkAlways SidelinkUse = "always"
	SidelinkOnNeed SidelinkUse = "on-need"
)

// PositioningConfig says where the user's position comes from, and whether it is reported.
type PositioningConfig struct {
	// Reporting lets the server have location reports. Alerts carry the position regardless.
	Reporting *bool `yaml:"reporting" default:"true"`
	// MaxAge is when a position becomes stale, and is no longer sent.
	MaxAge time.Duration `yaml:"max_age" default:"1m" min:"1s" max:"24h"`
	// GPSD is the "host" or "host:port" of a gpsd; empty is none.
	GPSD string `yaml:"gpsd" setting:"restart,file"`
	// Server is an identity that may configure reports and ask for them, besides OnNet.PSI.
	Server string `yaml:"server" setting:"restart,file"`
}

// SecurityConfig is the end-to-end protection of calls.
type SecurityConfig struct {
	Protection Protection `yaml:"protection" default:"preferred" values:"required,preferred,off"`
	// KeyFiles hold the KMS certificate, this user's keys and group key documents, in any order.
	KeyFiles []string `yaml:"key_files" setting:"restart,file"`
	// GroupKeySigners are the group servers whose group keys are taken, spelt as the KMS has
	// them. The one that a log-on's documents name need not be listed.
	GroupKeySigners []string `yaml:"group_key_signers"`
	// IgnoreKeyStatusOf lists signers who mark even a good key as revoked. They then cannot revoke one.
	IgnoreKeyStatusOf []string `yaml:"ignore_key_status_of"`
}

// DefaultAPIListen is where the daemon serves its API unless told otherwise.
const DefaultAPIListen = "127.0.0.1:8380"

// APIConfig is the daemon's REST API.
type APIConfig struct {
	Listen string `yaml:"listen" default:"127.0.0.1:8380"`
	// TokenFile holds the admin token. Without it, one is made in StateDir.
	TokenFile string `yaml:"token_file"`
	// ReadTokenFile holds a token that can only read.
	ReadTokenFile string `yaml:"read_token_file"`
	TLSCertFile   string `yaml:"tls_cert_file"`
	TLSKeyFile    string `yaml:"tls_key_file"`
	// ClientCAFile makes callers show a certificate that this authority signed.
	ClientCAFile string `yaml:"client_ca_file"`
	// AllowPlainHTTP permits serving without TLS on an address other than loopback.
	AllowPlainHTTP bool `yaml:"allow_plain_http"`
}

// LogConfig is the daemon's log.
type LogConfig struct {
	Level  slog.Level `yaml:"level"`
	Format LogFormat  `yaml:"format" setting:"restart" default:"text" values:"text,json"`
}

// LogFormat is the form of the daemon's log lines.
type LogFormat string

// The log formats.
const (
	LogText LogFormat = "text"
	LogJSON LogFormat = "json"
)

// AudioConfig names the daemon's microphone and speaker, each as a program and
// its arguments. No shell reads them.
type AudioConfig struct {
	Capture  []string `yaml:"capture" setting:"restart,file"`
	Playback []string `yaml:"playback" setting:"restart,file"`
	// Tones sounds talk permit, denied, lost and emergency, on the speaker and in the console.
	Tones *bool `yaml:"tones" default:"true"`
}

var configSchema = sync.OnceValue(settings.NewSchema[Config])

// layer returns what c says, with the source of each value.
func (c Config) layer() settings.Layer { return configSchema().Flatten(c, c.from().read) }

// forCalls returns what the calls need of c, which has its defaults filled in.
func (c Config) forCalls(clientID string, vocoder media.Vocoder) calls.Settings {
	s := calls.Settings{Profile: c.profile(clientID), Mode: c.Mode, Location: c.Location, Continuity: calls.Continuity{
		FailoverWait: c.Continuity.FailoverWait, MemberMemory: c.Continuity.MemberMemory,
		OnNeed: c.Continuity.Sidelink == SidelinkOnNeed, Relay: c.Continuity.Relay,
	}}
	if len(c.Codecs) == 0 {
		// The order tells the peer whether we can turn AMR-WB into sound.
		s.Profile.Codecs = []media.Codec{media.PCMU, media.PCMA, media.AMRWB}
		if vocoder != nil {
			s.Profile.Codecs = []media.Codec{media.AMRWB, media.PCMU, media.PCMA}
		}
	}
	unusable := func(codec media.Codec) bool {
		return !slices.Contains(s.Profile.Codecs, codec) || codec == media.AMRWB && vocoder == nil && len(c.Codecs) == 0
	}
	for i, g := range c.Groups {
		if preferred := slices.DeleteFunc(slices.Clone(g.Codecs), unusable); len(preferred) > 0 {
			s.Profile.Groups[i].Codecs = slices.Concat(preferred, s.Profile.Codecs)
		}
	}
	return s
}

// profile returns what both networks need of c, which has its defaults filled in.
func (c Config) profile(clientID string) *core.Profile {
	// Only the exceptions are kept: thousands of clients may share a process.
	p := &core.Profile{
		User: c.User, ClientID: clientID, Organization: c.Organization, Answer: c.Answer,
		FloorPriority: c.FloorPriority, MaxGroupCalls: c.MaxGroupCalls, MaxPrivateCalls: c.MaxPrivateCalls,
		Codecs: c.Codecs, Protection: c.Security.Protection,
		Callees: c.PrivateCalls.OnlyTo, Callers: c.PrivateCalls.OnlyFrom,
		Aliases: c.FunctionalAliases, Participants: *c.Participants,
		Selection: core.Selection{
			Group: c.SelectedGroup, Others: c.MaySelectFor, Alert: core.EmergencyGroup(c.EmergencyGroups.Alert),
			Emergency: core.EmergencyGroup(c.EmergencyGroups.Call), ImminentPeril: core.EmergencyGroup(c.EmergencyGroups.ImminentPeril),
		},
		Positioning: core.Positioning{NoReports: !*c.Positioning.Reporting, MaxAge: c.Positioning.MaxAge, Server: c.Positioning.Server},
		Permissions: exceptions(c.Permissions, Permissions{}.Allows),
		Timers:      exceptions(c.Timers, Timers{}.Value),
		Counters:    exceptions(c.Counters, Counters{}.Limit),
	}
	for _, g := range c.Groups {
		p.Groups = append(p.Groups, core.Group{
			ID: g.ID, Multicast: g.Multicast, Port: g.Port, MaxDuration: g.MaxDuration,
			EmergencyCancel:     cmp.Or(g.EmergencyCancel, c.Timers.Value(ptt.TFG13)),
			ImminentPerilCancel: cmp.Or(g.ImminentPerilCancel, c.Timers.Value(ptt.TFG14)),
			Queueing:            g.Queueing, PriorityIDs: g.PriorityIDs, Confirm: g.Confirm,
			Affiliate: *g.Affiliate || g.ID == c.SelectedGroup, Chat: g.Chat,
			Participants: *g.Participants,
			ProtectVoice: g.Protect, ProtectFloor: *cmp.Or(g.ProtectFloor, &g.Protect),
		})
	}
	return p
}

func exceptions[M ~map[K]V, K, V comparable](all M, byDefault func(K) V) M {
	kept := M{}
	for key, value := range all {
		if value != byDefault(key) {
			kept[key] = value
		}
	}
	return kept
}
