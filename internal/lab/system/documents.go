package system

import (
	"crypto/sha256"
	"fmt"
	"maps"
	"slices"
	"strconv"

	"github.com/mcptt-go/mcptt/internal/lab/roster"
	"github.com/mcptt-go/mcptt/ptt"
)

const (
	commonPolicy = "urn:ietf:params:xml:ns:common-policy"
	// Together these are as many calls as the SIP server has room for.
	maxGroupCalls, maxPrivateCalls = "12", "4"
)

// writeInitial is TS 24.484 7.2.
func (d *Directory) writeInitial(w *writer) {
	w.element("mcptt-UE-initial-configuration", func() {
		w.leaf("name", "mcptt lab")
		w.element("on-network", func() {
			w.element("App-Server-Info", func() {
				w.leaf("idms-auth-endpoint", d.origins.Identity+authPath)
				w.leaf("idms-token-endpoint", d.origins.Identity+tokenPath)
				w.leaf("http-proxy", d.origins.Proxy)
				w.leaves(d.origins.Documents, "gms", "cms")
				w.leaf("kms", d.origins.KMS)
				w.element("tls-tunnel-auth-method", func() { w.leaf("mutual-authentication", "false") })
			})
			w.leaf("GMS-URI", string(d.id(roster.GMSName)))
			w.leaf("GMS-XCAP-root-URI", d.Root(GMS))
			w.leaf("CMS-XCAP-root-URI", d.Root(CMS))
			w.leaves(d.protectsSignalling(), "integrity-protection-enabled", "confidentiality-protection-enabled")
			w.element("anyExt", func() {
				w.element("MCPTT-Service-Details", func() { w.leaf("Server-URI", d.PSI()) })
			})
		})
	}, "xmlns", "urn:3gpp:mcptt:mcpttUEinitConfig:1.0", "domain", d.Domain)
}

// writeUE is TS 24.484 8.2.
func (d *Directory) writeUE(w *writer) {
	w.element("mcptt-UE-configuration", func() {
		w.element("common", func() {
			w.element("private-call", func() { w.leaf("Max-Simul-Call-N10", maxPrivateCalls) })
			w.element("MCPTT-Group-Call", func() { w.leaf("Max-Simul-Call-N4", maxGroupCalls) })
		})
	}, "xmlns", "urn:3gpp:mcptt:mcpttUEConfig:1.0", "domain", d.Domain)
}

// writeService is TS 24.484 8.4.
func (d *Directory) writeService(w *writer) {
	priority := func(kind, level string) {
		w.element(kind+"-resource-priority", func() {
			w.leaf("resource-priority-namespace", "mcpttp")
			w.leaf("resource-priority-priority", level)
		})
	}
	w.element("service-configuration-info", func() {
		w.element("service-configuration-params", func() {
			w.element("on-network", func() {
				w.element("signalling-protection", func() { w.leaves(d.protectsSignalling(), "confidentiality-protection", "integrity-protection") })
				w.element("protection-between-mcptt-servers", func() {
					w.leaves("false", "allow-signalling-protection", "allow-floor-control-protection")
				})
				priority("emergency", "15")
				priority("imminent-peril", "10")
				priority("normal", "0")
			})
		}, "domain", d.Domain)
	}, "xmlns", "urn:3gpp:ns:mcpttServiceConfig:1.0")
}

// writeProfile is TS 24.484 8.3.
func (d *Directory) writeProfile(w *writer, u *User) {
	sidelink := slices.DeleteFunc(slices.Clone(u.Groups), func(id ptt.GroupID) bool { return !d.groups[id].Multicast.IsValid() })
	w.element("mcptt-user-profile", func() {
		w.leaf("Status", "true")
		w.leaf("Pre-selected-indication", "")
		w.element("Common", func() {
			w.element("UserAlias", func() { w.leaf("alias-entry", u.DisplayName) })
			w.entry("MCPTTUserID", string(u.ID), u.DisplayName)
			w.element("PrivateCall", func() { w.element("PrivateCallList", func() { d.writeCallList(w, u) }) })
			writeEmergencyGroup(w, u)
			w.leaf("MissionCriticalOrganization", d.Domain)
		}, "index", "0")
		w.element("OffNetwork", func() { d.writeGroupList(w, "MCPTTGroupInfo", sidelink) }, "index", "0")
		w.element("OnNetwork", func() {
			d.writeGroupList(w, "MCPTTGroupInfo", u.Groups)
			w.leaf("MaxAffiliationsN2", strconv.Itoa(roster.MaxUserGroups))
			d.writeGroupList(w, "ImplicitAffiliations", u.Groups)
			writeAliases(w, u)
			d.writeSelectsFor(w, u)
		}, "index", "0")
		w.rule(func() { d.writeActions(w, u) })
	}, "xmlns", "urn:3gpp:mcptt:user-profile:1.0", "xmlns:cp", commonPolicy, "XUI-URI", string(u.ID), "user-profile-index", profileIndex)
}

func (d *Directory) writeCallList(w *writer, u *User) {
	for _, other := range d.Users {
		if other.Name != u.Name {
			w.WriteString(d.named(other.Name).callEntry)
		}
	}
}

func callEntry(u *User) string {
	w := writer{depth: 4}
	w.entry("PrivateCallURI", string(u.ID), u.DisplayName)
	return w.String()
}

func (d *Directory) writeGroupList(w *writer, name string, ids []ptt.GroupID) {
	if len(ids) == 0 {
		return
	}
	w.element(name, func() {
		for _, id := range ids {
			w.entry("entry", string(id), d.groups[id].DisplayName)
		}
	})
}

func writeAliases(w *writer, u *User) {
	if len(u.Aliases) == 0 || !u.May(ptt.AllowActivateAlias) {
		return
	}
	w.element("anyExt", func() {
		w.element(roster.Actions[ptt.AllowActivateAlias], func() {
			for _, id := range u.Aliases {
				w.entry("entry", string(id), "")
			}
		})
	})
}

func (d *Directory) writeActions(w *writer, u *User) {
	action := func(p ptt.Permission) { w.leaf(roster.Actions[p], strconv.FormatBool(u.May(p))) }
	for _, p := range slices.Sorted(maps.Keys(roster.Actions)) {
		if p != ptt.AllowLocationWhenTalking && p != ptt.AllowActivateAlias && p != ptt.AllowTakeOverAlias {
			action(p)
		}
	}
	w.leaves("true", "allow-private-call-to-any-user", "allow-private-call-media-protection")
	w.leaf("allow-private-call-floor-control-protection", d.protectsSignalling())
	w.element("anyExt", func() {
		action(ptt.AllowLocationWhenTalking)
		action(ptt.AllowTakeOverAlias)
		w.leaf("allow-to-receive-private-call-from-any-user", "true")
	})
}

// writeGroup is TS 24.481 7.2.
func (d *Directory) writeGroup(w *writer, g *group, withMembers bool) {
	w.element("group", func() {
		w.element("list-service", func() {
			w.displayName(g.DisplayName)
			if withMembers {
				w.element("list", func() {
					for _, name := range g.Members {
						w.element("entry", func() { w.displayName(d.named(name).DisplayName) }, "uri", string(d.id(name)))
					}
				})
			}
			w.rule(func() {
				w.leaves("true", "gi:allow-MCPTT-emergency-call", "gi:allow-imminent-peril-call", "gi:allow-MCPTT-emergency-alert",
					"gi:on-network-allow-getting-member-list", "gi:on-network-allow-conference-state")
			})
			w.leaf("gi:on-network-invite-members", "true")
			if g.Multicast.IsValid() {
				writeSidelink(w, g)
			}
			w.leaves(fmt.Sprint(g.Protect), "gi:protect-media", "gi:protect-floor-control-signalling")
		}, "uri", string(g.ID))
	}, "xmlns", "urn:oma:xml:poc:list-service", "xmlns:cp", commonPolicy, "xmlns:gi", "urn:3gpp:ns:mcpttGroupInfo:1.0")
}

func writeSidelink(w *writer, g *group) {
	sum, family := sha256.Sum256([]byte(g.ID)), "IPv6"
	if g.Multicast.Is4() {
		family = "IPv4"
	}
	w.leaf("gi:off-network-ProSe-layer-2-group-id", fmt.Sprintf("%X", sum[:3]))
	w.leaf("gi:off-network-IP-multicast-address", g.Multicast.String())
	w.leaf("gi:off-network-PDN-type", family)
}

func (w *writer) entry(name, uri, displayName string) {
	w.element(name, func() {
		w.leaf("uri-entry", uri)
		w.displayName(displayName)
	})
}

func (w *writer) displayName(name string) {
	if name != "" {
		w.leaf("display-name", name)
	}
}

func (w *writer) rule(actions func()) {
	w.element("cp:ruleset", func() {
		w.element("cp:rule", func() { w.element("cp:actions", actions) }, "id", "all")
	})
}
