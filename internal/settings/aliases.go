package settings

import (
	"slices"
	"strconv"

	"github.com/mcptt-go/mcptt/ptt"
)

// aliasList is the element of a user profile that names the functional aliases which the
// user may activate. No action stands for that permission.
const aliasList = "FunctionalAliasList"

// functionalAliases reads that list, and reports whether it has any.
func (im *importer) functionalAliases(root *element) bool {
	var (
		ids   []ptt.AliasID
		where ptt.Finding
	)
	for _, list := range root.Descendants(aliasList) {
		where = ptt.Finding{Path: im.path(list), Line: list.Line}
		for _, entry := range list.All("entry") {
			e := URIEntry(entry)
			id, err := ID(e.Text())
			if im.used[e] = true; err != nil {
				im.warn("line %d: an entry of %s is passed over: %v", e.Line, aliasList, err)
			} else if len(ids) == MaxContacts {
				im.warn("%s has more than %d entries, and the rest are passed over", aliasList, MaxContacts)
			} else if !slices.Contains(ids, ptt.AliasID(id)) {
				ids = append(ids, ptt.AliasID(id))
			}
		}
	}
	if ids == nil {
		im.unset(aliasList, "functional_aliases")
		return false
	}
	im.put(where, ids, "functional_aliases")
	return true
}

// conferenceState reads whether a group's members may ask who is in its call. Silence
// leaves that to the server.
func (im *importer) conferenceState(group *element, id string) {
	if actions := group.Descendants("on-network-allow-conference-state"); actions != nil {
		allowed := false
		for _, e := range actions {
			im.used[e] = true
			allowed = e.Text() != "" && im.flag(e) || allowed
		}
		im.set(actions[0], strconv.FormatBool(allowed), "groups", id, "participants")
	}
}
