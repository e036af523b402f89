package settings

import (
	"slices"
	"strconv"

	"github.com/mcptt-go/mcptt/ptt"
)

const (
	protectMedia = "protect-media"
	protectFloor = "protect-floor-control-signalling"
)

// groupProtection reads the two flags of TS 24.481 7.2.8, which are true unless they say
// otherwise.
func (im *importer) groupProtection(group *element, id string) {
	if !im.fetched {
		im.raiseProtection(group, id)
		return
	}
	for _, flag := range [][2]string{{protectMedia, "protect"}, {protectFloor, "protect_floor"}} {
		_, refused := im.protectionFlag(group, flag[0])
		im.put(ptt.Finding{Path: im.path(group) + "/" + flag[0]}, !refused, "groups", id, flag[1])
	}
}

// protectionFlag reports whether a flag is outright true, or outright false.
func (im *importer) protectionFlag(group *element, name string) (asked, refused bool) {
	found := slices.Concat(group.All(name), group.All("anyExt/"+name))
	refused = len(found) > 0
	for _, e := range found {
		value, err := Flag(e)
		if im.used[e] = true; err != nil {
			im.fail(e, err)
		}
		asked, refused = asked || value, refused && !value && err == nil
	}
	return asked, refused
}

// raiseProtection is for an imported document, which turns on only what it asks for
// outright, since settings that work must go on working, and turns nothing off.
func (im *importer) raiseProtection(group *element, id string) {
	key := "groups[" + id + "]."
	hadVoice := im.current[key+"protect"].Value == true
	hadFloor, floorIsSet := im.current[key+"protect_floor"].Value.(bool)
	if !floorIsSet {
		hadFloor = hadVoice
	}
	voice := im.raised(group, id, protectMedia, hadVoice)
	floor := im.raised(group, id, protectFloor, hadFloor || voice && im.silentOn(group, protectFloor) && !floorIsSet)
	set := func(name, setting string, value bool) {
		f := ptt.Finding{Path: im.path(group) + "/" + name}
		im.faults.Add(f.Path, im.apply(f, strconv.FormatBool(value), "groups", id, setting))
	}
	if asked, _ := im.protectionFlag(group, protectMedia); asked {
		set(protectMedia, "protect", true)
	}
	if asked, _ := im.protectionFlag(group, protectFloor); asked || floor != voice && voice != hadVoice {
		set(protectFloor, "protect_floor", floor)
	}
}

func (im *importer) silentOn(group *element, name string) bool {
	asked, refused := im.protectionFlag(group, name)
	return !asked && !refused
}

// raised returns whether what a flag covers is protected after the import.
func (im *importer) raised(group *element, id, name string, had bool) bool {
	asked, refused := im.protectionFlag(group, name)
	f := ptt.Finding{Path: im.path(group) + "/" + name}
	switch {
	case asked:
	case refused && had:
		f.Note = "an imported document does not turn protection off"
		note(&im.Unsupported, f)
		im.warn("%s stays protected; to have it in clear, set its protect and protect_floor to false", id)
	case refused:
		f.Note = "it is in clear already"
		note(&im.Ignored, f)
	case !had:
		f.Note = "absent, which means true: an imported document must ask for protection outright"
		note(&im.Unsupported, f)
		im.warn("%s asks for protection only by its silence, and that is not turned on; set its protect to true if the system wants it", id)
	}
	return asked || had
}

// keepProtection leaves out what a fetched document says of a group's floor control, where
// the operator's protect speaks for both that and the voice.
func keepProtection(fetched Layer, given map[string]Entry) Layer {
	return slices.DeleteFunc(fetched, func(e Entry) bool {
		return len(e.path) == 3 && e.path[2] == "protect_floor" && given["groups["+e.path[1]+"].protect"].Value != nil
	})
}
