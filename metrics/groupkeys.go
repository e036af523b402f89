package metrics

import (
	"math"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/mcptt-go/mcptt/security"
)

// The states of a protected group.
const (
	groupKeyed   = "keyed"
	groupKeyless = "keyless"
)

var groupKeyStates = []security.GroupKeyState{
	security.GroupKeyPending, security.GroupKeyCurrent, security.GroupKeyReplaced, security.GroupKeyExpired, security.GroupKeyRevoked,
}

// keyMetrics name no group, so that their number does not grow with the groups.
type keyMetrics struct {
	groups, keys, undelivered, expiry, csk *prometheus.Desc
}

func newKeyMetrics(s *snapshots) keyMetrics {
	return keyMetrics{
		groups:      s.describe("mcptt_protected_groups", "Protected groups, by whether they have a key to send under.", "state"),
		keys:        s.describe("mcptt_group_keys", "Keys held for protected groups.", "state"),
		undelivered: s.describe("mcptt_group_key_delivery_problems", "Protected groups whose key message was refused or waits, or whose subscription has failed."),
		expiry:      s.describe("mcptt_group_keys_expiry_seconds", "Time left until the first protected group runs out of keys. +Inf if none will."),
		csk:         s.describe("mcptt_csk", "1 while the client shares a key with its server, for signalling."),
	}
}

func (m keyMetrics) collect(out scrape, keys security.Summary, now time.Time) {
	out.flag(m.csk, keys.CSK != nil)
	var groups []security.Group
	var held []security.GroupKey
	left := math.Inf(1)
	for _, group := range keys.Groups {
		if !group.Protected {
			continue
		}
		groups, held = append(groups, group), append(held, group.Keys...)
		if !group.KeyedUntil.IsZero() {
			left = min(left, group.KeyedUntil.Sub(now).Seconds())
		}
	}
	out.gauge(m.groups, count(groups, func(g *security.Group) bool { return g.Problem == "" }), groupKeyed)
	out.gauge(m.groups, count(groups, func(g *security.Group) bool { return g.Problem != "" }), groupKeyless)
	out.gauge(m.undelivered, count(groups, func(g *security.Group) bool { return g.Delivery != "" }))
	for _, state := range groupKeyStates {
		out.gauge(m.keys, count(held, func(k *security.GroupKey) bool { return k.State == state }), string(state))
	}
	out.gauge(m.expiry, left)
}
