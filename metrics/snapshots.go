package metrics

import (
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/mcptt-go/mcptt"
	"github.com/mcptt-go/mcptt/internal/buildinfo"
)

// snapshots holds the metrics that are read from the client at each scrape.
type snapshots struct {
	client   *mcptt.Client
	networks []mcptt.Network
	build    buildinfo.Info
	all      []*prometheus.Desc

	buildInfo, ready, enabled, reachable                 *prometheus.Desc
	registration, affiliations, sessions, sessionsWanted *prometheus.Desc
	groupEmergencies                                     *prometheus.Desc
	calls, alerts, aliases, keysExpiry                   *prometheus.Desc
	sent, received, lost, jitter                         *prometheus.Desc
	logon                                                logonMetrics
	location                                             locationMetrics
	keys                                                 keyMetrics

	mu       sync.Mutex
	mostLost map[mcptt.Network]uint64
}

func newSnapshots(client *mcptt.Client, networks []mcptt.Network) *snapshots {
	s := &snapshots{client: client, networks: networks, build: buildinfo.Read(), mostLost: map[mcptt.Network]uint64{}}
	s.buildInfo = s.describe("mcptt_build_info", "Always 1; the labels name the build.", "version", "revision", "goversion")
	s.ready = s.describe("mcptt_ready", "1 while a call can be placed on at least one network.")
	s.enabled = s.describe("mcptt_network_enabled", "1 while the mode uses this network.", "network")
	s.reachable = s.describe("mcptt_network_reachable", "1 while the server answers (on), or the sidelink bearer is up (off).", "network")
	s.registration = s.describe("mcptt_registration", "1 for the current state of registration, 0 for the others.", "state")
	s.affiliations = s.describe("mcptt_affiliations", "Groups, by the state of this user's affiliation.", "state")
	s.aliases = s.describe("mcptt_aliases", "This user's functional aliases.", "state")
	s.sessions = s.describe("mcptt_sessions", "Pre-established sessions.", "state")
	s.sessionsWanted = s.describe("mcptt_sessions_wanted", "Pre-established sessions that the settings keep ready.")
	s.calls = s.describe("mcptt_calls", "Live calls; off while only the sidelink carries this user's voice.", "network", "kind", "priority")
	s.alerts = s.describe("mcptt_alerts", "Standing emergency alerts.", "origin")
	s.groupEmergencies = s.describe("mcptt_group_emergencies", "Groups that the server holds in emergency or imminent peril, as far as is current.", "priority")
	s.keysExpiry = s.describe("mcptt_keys_expiry_seconds", "Time left until the end-to-end keys run out. Absent with no current keys.")
	s.sent = s.describe("mcptt_rtp_sent_packets_total", "Voice packets sent.", "network")
	s.received = s.describe("mcptt_rtp_received_packets_total", "Voice packets received.", "network")
	s.lost = s.describe("mcptt_rtp_lost_packets_total", "Voice packets missing from those received, by their sequence numbers.", "network")
	s.jitter = s.describe("mcptt_rtp_jitter_seconds", "Highest interarrival jitter (RFC 3550) among the live calls.", "network")
	s.logon, s.keys = newLogonMetrics(s), newKeyMetrics(s)
	s.location = newLocationMetrics(s)
	return s
}

func (s *snapshots) describe(name, help string, labels ...string) *prometheus.Desc {
	desc := prometheus.NewDesc(name, help, labels, nil)
	s.all = append(s.all, desc)
	return desc
}

func (s *snapshots) collect(out scrape) {
	out.gauge(s.buildInfo, 1, s.build.Version, s.build.Revision, s.build.Go)
	status := s.client.Status()
	out.flag(s.ready, status.Ready)
	if on := status.OnNet; on != nil {
		out.flag(s.enabled, on.Enabled, string(mcptt.OnNetwork))
		out.flag(s.reachable, on.Reachable, string(mcptt.OnNetwork))
		s.collectService(out, on)
		s.collectAliases(out)
	}
	if off := status.OffNet; off != nil {
		out.flag(s.enabled, off.Enabled, string(mcptt.OffNetwork))
		out.flag(s.reachable, off.Reachable, string(mcptt.OffNetwork))
	}
	s.location.collect(out, status)
	if status.Logon != nil {
		s.logon.collect(out, status.Logon)
	}
	calls := s.client.Calls()
	for _, network := range s.networks {
		s.collectCalls(out, network, calls)
		s.collectVoice(out, network)
	}
	alerts := s.client.Alerts()
	for _, origin := range origins {
		out.gauge(s.alerts, count(alerts, func(a *mcptt.Alert) bool { return originOf(a) == origin }), origin)
	}
	s.keys.collect(out, s.client.Keys(), time.Now())
	if expiry, current := s.client.KeysExpiry(); current {
		out.gauge(s.keysExpiry, time.Until(expiry).Seconds())
	}
}

func (s *snapshots) collectService(out scrape, status *mcptt.OnNetStatus) {
	for _, state := range registrations {
		out.flag(s.registration, status.Registration == state, string(state))
	}
	for _, state := range affiliations {
		out.gauge(s.affiliations, count(status.Affiliations, func(a *mcptt.Affiliation) bool { return a.State == state }), string(state))
	}
	emergencies := s.client.GroupEmergencies()
	for _, priority := range priorities[1:] {
		out.gauge(s.groupEmergencies, count(emergencies, func(e *mcptt.GroupEmergency) bool { return e.Current && e.Priority == priority }), string(priority))
	}
	sessions := s.client.Sessions()
	for _, state := range sessionStates {
		out.gauge(s.sessions, count(sessions, func(session *mcptt.Session) bool { return session.State == state }), string(state))
	}
	if config := s.client.Settings().Config().OnNet; config != nil && config.Sessions != nil {
		out.gauge(s.sessionsWanted, float64(*config.Sessions))
	}
}

func (s *snapshots) collectCalls(out scrape, network mcptt.Network, calls []mcptt.Call) {
	for _, kind := range kinds {
		for _, priority := range priorities {
			live := count(calls, func(c *mcptt.Call) bool { return c.Network == network && c.Kind == kind && c.Priority == priority })
			out.gauge(s.calls, live, string(network), string(kind), string(priority))
		}
	}
}

func (s *snapshots) collectVoice(out scrape, network mcptt.Network) {
	stats := s.client.VoiceStats(network)
	out.counter(s.sent, stats.Sent, string(network))
	out.counter(s.received, stats.Received, string(network))
	out.counter(s.lost, s.neverFewerLost(network, stats.Lost), string(network))
	out.gauge(s.jitter, stats.Jitter.Seconds(), string(network))
}

// neverFewerLost hides the dip when a packet counted as lost comes late, which
// rate() would take for a restart.
func (s *snapshots) neverFewerLost(network mcptt.Network, lost uint64) uint64 {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.mostLost[network] = max(s.mostLost[network], lost)
	return s.mostLost[network]
}

func count[Item any](items []Item, matches func(*Item) bool) (n float64) {
	for i := range items {
		if matches(&items[i]) {
			n++
		}
	}
	return n
}

// scrape takes the samples of one Collect.
type scrape chan<- prometheus.Metric

func (s scrape) gauge(desc *prometheus.Desc, value float64, labels ...string) {
	s <- prometheus.MustNewConstMetric(desc, prometheus.GaugeValue, value, labels...)
}

func (s scrape) counter(desc *prometheus.Desc, value uint64, labels ...string) {
	s <- prometheus.MustNewConstMetric(desc, prometheus.CounterValue, float64(value), labels...)
}

func (s scrape) flag(desc *prometheus.Desc, set bool, labels ...string) {
	if set {
		s.gauge(desc, 1, labels...)
	} else {
		s.gauge(desc, 0, labels...)
	}
}
