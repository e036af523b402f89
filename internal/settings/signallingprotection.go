package settings

import (
	"strings"

	"github.com/mcptt-go/mcptt/ptt"
)

// silence is what a document means by leaving a flag out.
type silence bool

const saysNothing, meansTrue silence = false, true

// signallingProtection reads a flag into a setting of onnet.protect. found are its elements,
// and path is where they would be.
//
// A fetched document gives the value, under any that the operator has set. An imported one
// turns on only what it asks for outright, since settings that work must go on working, and
// turns nothing off.
func (im *importer) signallingProtection(setting, path string, found []*element, absent silence) {
	if len(found) == 0 && absent == saysNothing {
		return
	}
	f, asked := ptt.Finding{Path: path}, len(found) == 0
	for _, e := range found {
		value, err := Flag(e)
		if f = im.finding(e, ""); err != nil {
			im.fail(e, err)
		}
		asked = asked || value || err != nil
	}
	keys := []string{"onnet", "protect", setting}
	key := strings.Join(keys, ".")
	switch had := im.current[key].Value == true; {
	case im.current != nil && im.current["onnet"].Value == nil:
		f.Note = "this client has no onnet section"
		note(&im.Ignored, f)
	case im.fetched || asked && len(found) > 0:
		im.put(f, asked, keys...)
	case asked && !had:
		f.Note = "absent, which means true: an imported document must ask for protection outright"
		note(&im.Unsupported, f)
		im.warn("the document asks for protection only by its silence, and that is not turned on; set %s if the system wants it", key)
	case !asked && had:
		f.Note = "an imported document does not turn protection off"
		note(&im.Unsupported, f)
		im.warn("%s stays on; set it to false if the system wants none", key)
	case !asked:
		f.Note = "it is in clear already"
		note(&im.Ignored, f)
	}
}

// xmlProtection reads the two flags of TS 24.379 6.6.2.3.1 and 6.6.3.3.1, whose names end in suffix.
func (im *importer) xmlProtection(root *element, parent, suffix string, absent silence) {
	for _, setting := range []string{"confidentiality", "integrity"} {
		im.signallingProtection(setting, parent+setting+suffix, root.Descendants(setting+suffix), absent)
	}
}

func (im *importer) privateFloorProtection(profile *element) {
	const name = "allow-private-call-floor-control-protection"
	im.signallingProtection("private_floor_control", "ruleset/rule/actions/"+name, profile.Descendants(name), meansTrue)
}
