package settings

import (
	"slices"
	"strconv"
	"strings"

	"github.com/mcptt-go/mcptt/ptt"
)

// emergencyGroups reads where a profile sends alerts and priority calls.
func (im *importer) emergencyGroups(root *element) {
	for _, kind := range [...]struct{ element, key string }{{"EmergencyAlert", "alert"}, {"EmergencyCall", "call"}, {"ImminentPerilCall", "imminent_peril"}} {
		path := "Common/MCPTT-group-call/" + kind.element
		for _, parent := range root.All(path) {
			for _, entry := range parent.Descendants("entry") {
				if id := im.optionalEntry(entry, kind.element); id != "" {
					im.put(im.finding(entry, ""), ptt.GroupID(id), "emergency_groups", kind.key, "group")
					im.put(im.finding(entry, ""), strings.EqualFold(entry.Attr("entry-info"), "DedicatedGroup"), "emergency_groups", kind.key, "dedicated")
				}
			}
		}
		im.unset(path, "emergency_groups", kind.key, "group")
		im.unset(path, "emergency_groups", kind.key, "dedicated")
	}
}

// remoteSelection reads whose selected group the user may change.
func (im *importer) remoteSelection(root *element) {
	const name = "RemoteGroupSelectionURIList"
	var (
		users []ptt.UserID
		where ptt.Finding
	)
	for _, list := range root.Descendants(name) {
		where = im.finding(list, "")
		for _, entry := range list.Descendants("entry") {
			if id := ptt.UserID(im.optionalEntry(entry, name)); id != "" && len(users) <= MaxContacts && !slices.Contains(users, id) {
				users = append(users, id)
			}
		}
	}
	if len(users) > 0 {
		im.put(where, users, "may_select_for")
	} else {
		im.unset(name, "may_select_for")
	}
}

// optionalEntry returns the ID in an entry that is not worth refusing a document for, or "".
func (im *importer) optionalEntry(entry *element, of string) string {
	e := URIEntry(entry)
	im.used[e] = true
	if _, err := ID(e.Text()); err != nil {
		if e.Text() != "" {
			im.warn("line %d: an entry of %s is passed over: %v", e.Line, of, err)
		}
		return ""
	}
	return im.uri(e, e.Text())
}

// chatGroup reads whether the server leaves a group's members to join by themselves.
func (im *importer) chatGroup(group *element, id string) {
	for _, e := range group.All("on-network-invite-members") {
		if invites, err := Flag(e); err != nil {
			im.ignore("neither true nor false", e)
		} else {
			im.set(e, strconv.FormatBool(!invites), "groups", id, "chat")
		}
	}
}
