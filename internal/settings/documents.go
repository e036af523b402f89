package settings

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/mcptt-go/mcptt/internal/core/annex"
	"github.com/mcptt-go/mcptt/media"
	"github.com/mcptt-go/mcptt/ptt"
)

const serverEnforces = "the server enforces it"

// initialConfiguration reads TS 24.484 clause 7.2.
func (im *importer) initialConfiguration(root *element) {
	for _, timers := range root.Descendants("Timers") {
		for _, e := range withExtensions(timers) {
			im.timer(e)
		}
	}
	for _, counters := range root.Descendants("Counters") {
		for _, e := range withExtensions(counters) {
			if _, known := annex.Counters[string(ptt.Counter(strings.ToUpper(e.Name)))]; known {
				im.setCount(e, "counters", e.Name)
			}
		}
	}
	for _, details := range root.Descendants("MCPTT-Service-Details") {
		for _, e := range details.All("Server-URI") {
			im.setInNetwork(e, e.Text(), "onnet", "psi")
		}
	}
	im.xmlProtection(root, "on-network/", "-protection-enabled", saysNothing)
	for _, name := range []string{"idms-auth-endpoint", "idms-token-endpoint", "gms", "cms", "kms"} {
		im.ignore("only a log-on uses the servers; give this document as logon.initial_file", root.Descendants(name)...)
	}
}

// withExtensions returns the children of e, and those that later releases put
// under anyExt.
func withExtensions(e *element) []*element {
	return slices.Concat(e.Children, e.All("anyExt/*"))
}

// setInNetwork sets a key of onnet or offnet, if the client has that section.
func (im *importer) setInNetwork(e *element, text string, path ...string) {
	if im.current != nil && im.current[path[0]].Value == nil {
		im.ignore("this client has no "+path[0]+" section", e)
	} else {
		im.set(e, text, path...)
	}
}

// eitherUnit lists the timers whose range in the schema fits one unit, and whose
// default the other, so that documents differ.
var eitherUnit = []ptt.Timer{ptt.TFG11, ptt.TFG12, ptt.TFP5, ptt.T204, ptt.T205}

func (im *importer) timer(e *element) {
	timer := ptt.Timer(strings.ToUpper(e.Name))
	spec, known := annex.Timers[string(timer)]
	if !known {
		if _, ok := calculated[string(timer)]; ok {
			im.ignore("calculated for each call", e)
		}
		return
	}
	d, err := count(e.Text(), timerUnit(timer))
	if err == nil && strings.Contains(e.Text(), ".") { // "1.500" may mean 1500
		err = fmt.Errorf("%q is not a whole number; the unit here is %s", clip(e.Text()), unitName(timerUnit(timer)))
	}
	if err == nil && d > 0 && slices.Contains(eitherUnit, timer) {
		// The two readings lie 1000 times apart: take the one nearer the default.
		d, _ = count(e.Text(), time.Millisecond)
		if d < spec.Default/32 {
			d *= 1000
		}
		im.warn("%s is read as %s: documents count it in seconds or in milliseconds", timer, formatDuration(d))
	}
	im.setDuration(e, d, err, "timers", string(timer))
}

// ueConfiguration reads the UE configuration of TS 24.484.
func (im *importer) ueConfiguration(root *element) {
	for _, e := range root.Descendants("Max-Simul-Call-N4") {
		im.setCount(e, "max_group_calls")
	}
	for _, e := range root.Descendants("Max-Simul-Call-N10") {
		im.setCount(e, "max_private_calls")
	}
	im.unsupported("no group takes precedence over another", root.Descendants("Prioritized-MCPTT-Group")...)
}

// userProfile reads TS 24.484 clause 8.3.
func (im *importer) userProfile(root *element) {
	for _, e := range root.All("Status") {
		if im.ignore("the profile is enabled", e); !im.flag(e) {
			im.fail(e, errors.New("the profile is disabled; import one whose Status is true"))
		}
	}
	for _, e := range root.All("Common/MCPTTUserID") {
		switch e, id := im.entry(e); {
		case id == "":
		case !im.fetched:
			im.set(e, id, "user")
		case im.user != "" && string(im.user) != id:
			im.warn("it is for %s, but the log-on is for %s", id, im.user)
		}
	}
	for _, e := range root.All("Common/MissionCriticalOrganization") {
		im.set(e, e.Text(), "organization")
	}
	for _, e := range root.Descendants("MaxSimultaneousCallsN6") {
		im.setCount(e, "max_group_calls")
	}
	im.ignore(serverEnforces, root.All("OnNetwork/MaxAffiliationsN2")...)
	im.profileGroups(root)
	im.profilePermissions(root)
	im.privateFloorProtection(root)
	im.emergencyGroups(root)
	im.remoteSelection(root)
	im.name(slices.Concat(root.All("Common/UserAlias/alias-entry"), root.All("Common/MCPTTUserID/display-name")), "display_name")
	im.callList(root, "PrivateCallList", "allow-private-call-to-any-user", "only_to")
	im.callList(root, "IncomingPrivateCallList", "allow-to-receive-private-call-from-any-user", "only_from")
}

func (im *importer) profileGroups(root *element) {
	decided := map[string]bool{}
	for _, path := range GroupLists {
		for _, entry := range root.All(path + "/entry") {
			e, id := im.entry(entry)
			if id == "" {
				continue
			}
			if im.addItem(im.finding(e, ""), "groups", id); !decided[id] {
				im.set(e, strconv.FormatBool(path == "OnNetwork/ImplicitAffiliations"), "groups", id, "affiliate")
			}
			decided[id] = true
			im.name(entry.All("display-name"), "groups", id, "name")
			if strings.HasPrefix(path, "Off") {
				im.offNetwork = append(im.offNetwork, id)
			}
		}
	}
	for _, id := range im.groups {
		if !decided[id] {
			im.warn("%s is not in the profile, and stays; patch groups to remove it", id)
		}
	}
}

func (im *importer) warnOfMulticast(known map[string]Entry) {
	for _, id := range im.offNetwork {
		if known["groups["+id+"].multicast"].Value == nil {
			im.warn("%s needs a multicast address to work off the network; its group document gives one", id)
		}
	}
}

// profilePermissions combines the rules as RFC 4745 clause 10.2 does: an action
// is permitted if any rule permits it, and not if none names it.
func (im *importer) profilePermissions(root *element) {
	for _, p := range permissions {
		f, allowed := ptt.Finding{Path: "ruleset/rule/actions/" + p.element, Note: "absent, which means false"}, false
		elements := root.Descendants(p.element)
		if len(elements) == 0 && p.name == ptt.AllowPrivateCallParticipation {
			// Silence must not put a user out of reach: the server has the last word on that.
			f.Note, allowed = "absent, which leaves it to the server", true
		}
		if p.element == aliasList {
			f, allowed, elements = ptt.Finding{Path: aliasList, Note: "true if it has an entry"}, im.functionalAliases(root), nil
		}
		for _, e := range elements {
			value := e.Text() != "" && im.flag(e)
			if found := im.finding(e, ""); !allowed {
				f, allowed = found, value
			}
		}
		im.faults.Add(f.Path, im.apply(f, strconv.FormatBool(allowed), "permissions", string(p.name)))
		if !allowed {
			im.NotPermitted = append(im.NotPermitted, p.name)
		}
	}
	if len(root.Descendants("ruleset")) == 0 {
		im.warn("the profile has no rule set, so it permits no private call, emergency, alert or off-network use")
	}
	if len(root.All("ruleset/rule")) > 1 {
		im.unsupported("conditions are not weighed: what any rule permits is permitted", root.All("ruleset/rule/conditions/*")...)
	}
}

// serviceConfiguration reads TS 24.484 clause 8.4.
func (im *importer) serviceConfiguration(root *element) {
	for _, off := range root.Descendants("off-network") {
		im.setDurations(off.All("private-call/max-duration-with-floor-control"), "timers", string(ptt.TFP5))
		for _, e := range off.All("private-call/max-duration-without-floor-control") {
			d, err := parseXSDuration(e.Text())
			if limit, given := im.given["timers.TFP5"]; given && err == nil && limit != d && (limit != nil || d != 0) {
				im.unsupported("one limit, timers.TFP5, covers private calls with and without floor control", e)
			} else {
				im.setDuration(e, d, err, "timers", string(ptt.TFP5))
			}
		}
		im.setDurations(off.All("emergency-call/private-cancel-timeout"), "timers", string(ptt.TFP8))
		im.setDurations(off.All("emergency-call/group-time-limit"), "timers", string(ptt.TFG13))
		im.transmitTime(off)
		for _, name := range []string{"private-call-signalling", "private-call-media", "emergency-private-call-signalling", "emergency-private-call-media"} {
			for _, e := range off.All("default-prose-per-packet-priority/mcptt-" + name) {
				im.setInNetwork(e, e.Text(), "offnet", "prose", strings.NewReplacer("-call-", "_", "-", "_").Replace(name))
			}
		}
		im.unsupported("a private call has no hang time of its own; timers.T230 covers every call", off.All("private-call/hang-time")...)
	}
	im.xmlProtection(root, "on-network/signalling-protection/", "-protection", meansTrue)
	for _, on := range root.Descendants("on-network") {
		im.ignore(serverEnforces, slices.Concat(on.All("private-call"), on.All("transmit-time"), on.All("emergency-call"))...)
		im.resourcePriorities(on)
	}
}

// transmitTime splits the talk time into T206, up to the warning, and T207.
func (im *importer) transmitTime(off *element) {
	im.setDurations(off.All("transmit-time/time-warning"), "timers", string(ptt.T207))
	warning := annex.Timers[string(ptt.T207)].Default
	sources := []any{im.current["timers.T207"].Value, im.given["timers.T207"]}
	if im.fetched {
		slices.Reverse(sources) // the operator's wins
	}
	for _, known := range sources {
		if d, ok := known.(time.Duration); ok {
			warning = d
		}
	}
	for _, e := range off.All("transmit-time/time-limit") {
		limit, err := parseXSDuration(e.Text())
		if err == nil && limit != 0 && limit <= warning {
			err = fmt.Errorf("must be longer than the warning time, %s", formatDuration(warning))
		}
		im.setDuration(e, max(0, limit-warning), err, "timers", string(ptt.T206))
	}
}

func (im *importer) resourcePriorities(on *element) {
	for _, kind := range []string{"emergency", "imminent-peril", "normal"} {
		for _, e := range on.All(kind + "-resource-priority") {
			value := e.First("resource-priority-namespace").Text() + "." + e.First("resource-priority-priority").Text()
			im.setInNetwork(e, strings.Trim(value, "."), "onnet", "resource_priority", strings.ReplaceAll(kind, "-", "_"))
		}
	}
}

// groupDocument reads TS 24.481 clause 7.2.
func (im *importer) groupDocument(root *element) {
	groups := root.All("list-service")
	if len(groups) == 0 {
		im.fail(root, errors.New("no list-service element, so no group"))
	}
	for _, group := range groups {
		id := im.uri(group, group.Attr("uri"))
		if id == "" {
			continue
		}
		if !im.hasProfile {
			im.addItem(ptt.Finding{Path: im.path(group), Line: group.Line}, "groups", id)
		}
		im.name(group.All("display-name"), "groups", id, "name")
		im.voiceEncodings(group, id)
		im.conferenceState(group, id)
		for _, e := range group.Descendants("off-network-IP-multicast-address") {
			im.set(e, e.Text(), "groups", id, "multicast")
		}
		for _, e := range group.Descendants("off-network-queue-usage") {
			im.set(e, e.Text(), "groups", id, "queueing")
		}
		for _, e := range group.All("on-network-disabled") {
			if im.flag(e) {
				im.set(e, "false", "groups", id, "affiliate")
			}
		}
		const timeout = "off-network-in-progress-%s-state-cancellation-timeout"
		im.setDurations(group.Descendants("off-network-maximum-duration"), "groups", id, "max_duration")
		im.setDurations(group.Descendants(fmt.Sprintf(timeout, "emergency")), "groups", id, "emergency_cancel")
		im.setDurations(group.Descendants(fmt.Sprintf(timeout, "imminent-peril")), "groups", id, "imminent_peril_cancel")
		im.groupLimits(group, id)
	}
}

// voiceEncodings takes the group's codecs that we have, in its order.
func (im *importer) voiceEncodings(group *element, id string) {
	p, _ := im.at("groups", id, "codecs")
	const name = "preferred-voice-encodings"
	var (
		codecs []media.Codec
		where  ptt.Finding
	)
	for _, list := range group.Descendants(name) {
		where = ptt.Finding{Path: im.path(list), Line: list.Line}
		for _, e := range list.Descendants("encoding") {
			given, _, _ := strings.Cut(cmp.Or(e.Attr("name"), e.Text()), "/") // as in an rtpmap, a rate may follow
			codec := media.Codec(strings.ToUpper(strings.TrimSpace(given)))
			if !slices.Contains(p.choices, string(codec)) {
				im.unsupported(fmt.Sprintf("this client has no codec %q", clip(given)), e)
			} else if im.used[e] = true; !slices.Contains(codecs, codec) {
				codecs = append(codecs, codec)
			}
		}
	}
	if len(codecs) > 0 {
		im.put(where, codecs, p.path...)
	} else {
		im.unset(name, p.path...)
	}
}

func (im *importer) groupLimits(group *element, id string) {
	im.groupProtection(group, id)
	im.unsupportedIf(true, "the client does not keep the user from calling this group", group.Descendants("preconfigured-group-use-only")...)
	for _, name := range []string{"allow-MCPTT-emergency-call", "allow-imminent-peril-call", "allow-MCPTT-emergency-alert"} {
		im.unsupportedIf(false, "permissions belong to the user, not to a group, so only the server enforces this", group.Descendants(name)...)
	}
	im.unsupported("a group has no hang time of its own; timers.T230 covers every call", group.All("off-network-hang-timer")...)
	im.unsupported("one floor_priority covers every group", group.All("list/entry/user-priority")...)
	im.chatGroup(group, id)
	for _, e := range group.Children {
		switch {
		case im.used[e]:
		case strings.HasPrefix(e.Name, "on-network-"):
			im.ignore(serverEnforces, e)
		case strings.HasSuffix(e.Name, "-PPPP"):
			im.unsupported("one set of ProSe priorities, offnet.prose, covers every group", e)
		}
	}
}
