package system

import (
	"github.com/mcptt-go/mcptt/ptt"
)

// SelectsFor returns the users whose selected group u may change.
func (d *Directory) SelectsFor(u *User) (ids []ptt.UserID) {
	for _, name := range u.SelectsFor {
		ids = append(ids, d.id(name))
	}
	return ids
}

func (d *Directory) writeSelectsFor(w *writer, u *User) {
	if len(u.SelectsFor) == 0 {
		return
	}
	w.element("anyExt", func() {
		w.element("RemoteGroupSelectionURIList", func() {
			for _, id := range d.SelectsFor(u) {
				w.entry("entry", string(id), "")
			}
		})
	})
}

// writeEmergencyGroup dedicates one group to the user's alerts and priority calls.
func writeEmergencyGroup(w *writer, u *User) {
	if u.EmergencyGroup == "" {
		return
	}
	entry := func() {
		w.element("entry", func() { w.leaf("uri-entry", string(u.EmergencyGroup)) }, "entry-info", "DedicatedGroup")
	}
	w.element("MCPTT-group-call", func() {
		for _, call := range []string{"EmergencyCall", "ImminentPerilCall"} {
			w.element(call, func() { w.element("MCPTTGroupInitiation", entry) })
		}
		w.element("EmergencyAlert", entry)
	})
}
