package settings

import (
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"slices"

	"github.com/mcptt-go/mcptt/ptt"
)

// accountKeys say who registers, and where. A log-on may give them. It also sends
// its token there, so with logon no patch can.
var accountKeys = []string{"user", "onnet.identity", "onnet.psi", "onnet.proxy", "onnet.proxies"}

const decidesWhere = "decides where the access token goes, and can be set only in the settings file or the environment"

// ReadFetched returns what a log-on says: its user and SIP identity, either of
// which may be empty, and its documents, of which a later one overrides an earlier.
// given is the operator's layer. A value that cannot be used gives a warning.
func (s *Schema[T]) ReadFetched(user ptt.UserID, identity string, documents [][]byte, given Layer) (Layer, []string, error) {
	all := &importer{at: s.at, current: given.byKey(), fetched: true, given: map[string]any{}}
	if user != "" {
		if err := checkItemName(string(user)); err != nil {
			return nil, nil, &ptt.SettingError{Key: "user", Err: fmt.Errorf("as the identity server gave it: %w", err)}
		}
		all.put(ptt.Finding{}, user, "user")
		if own := all.current["user"].Value; own != nil && own != user {
			all.warn("the log-on is for %s, but user is set to %s; remove that setting, or log on as that user", user, own)
		}
	}
	if IsSIPURI(identity) {
		all.put(ptt.Finding{}, identity, "onnet", "identity")
	} else if identity != "" {
		all.warn("a fetched value is passed over: onnet.identity: %q is not a SIP URI", clip(identity))
	}
	for i, data := range documents {
		if len(data) == 0 {
			continue
		}
		root, kind, err := ParseDocument(data)
		if err == nil && kind == ptt.DocumentUserProfile && !Enabled(root) {
			err = invalid{errors.New("the user profile is disabled; ask the system's administrator")}
		}
		if err != nil {
			return nil, nil, fmt.Errorf("fetched document %d: %w", i+1, err)
		}
		im := &importer{at: s.at, current: all.current, fetched: true, user: user, hasProfile: all.hasProfile}
		im.read(root, kind)
		all.gather(im)
	}
	layer := all.fetchedLayer()
	if all.current["offnet"].Value != nil {
		all.warnOfMulticast(fillIn(given, layer).byKey())
	}
	return layer, all.Warnings, nil
}

// gather adds what one document gave to what the earlier ones did.
func (im *importer) gather(one *importer) {
	im.Patch, im.offNetwork = append(im.Patch, one.Patch...), append(im.offNetwork, one.offNetwork...)
	im.hasProfile = im.hasProfile || one.Document == ptt.DocumentUserProfile
	for _, warning := range one.Warnings {
		im.warn("%s: %s", one.Document, warning)
	}
	for _, f := range one.Unsupported {
		im.warn("%s: %s is not obeyed: %s", one.Document, f.Path, f.Note)
	}
}

// fetchedLayer gives each key its last value, in the place of its first.
func (im *importer) fetchedLayer() (layer Layer) {
	at := map[string]int{}
	for _, e := range im.Patch {
		e.Source = ptt.SourceFetched
		switch i, twice := at[e.key]; {
		case e.Value == nil:
		case !twice:
			at[e.key], layer = len(layer), append(layer, e)
		case e.key == "max_group_calls": // the device's N4 and the user's N6 both bind
			layer[i].Value = min(layer[i].Value.(int), e.Value.(int))
		default:
			layer[i] = e
		}
	}
	return layer
}

// Fit returns the fetched values that can stand beside the operator's, and why
// the others cannot. check finds the faults in all three layers together.
func (s *Schema[T]) Fit(offered, base, stored Layer, check func(Layer) error) (fetched Layer, warnings []string) {
	given := s.Compose(nil, base, stored).byKey()
	fetched, warnings = withinLimits(keepProtection(slices.Concat(offered, s.defaultProxy(offered, given)), given), given)
	for {
		whole := s.Compose(fetched, base, stored)
		index, misfits := whole.byKey(), map[string]bool{}
		for _, err := range Split(check(whole)) {
			fault, ok := errors.AsType[*ptt.SettingError](err)
			if !ok || misfits[fault.Key] || index[fault.Key].Source != ptt.SourceFetched {
				continue
			}
			if misfits[fault.Key] = true; len(warnings) < maxFindings {
				warnings = append(warnings, fmt.Sprintf("a fetched value is passed over: %v", fault))
			}
		}
		before := len(fetched)
		if fetched = slices.DeleteFunc(fetched, func(e Entry) bool { return misfits[e.key] }); len(fetched) == before {
			return fetched, warnings
		}
	}
}

var sipDomain = regexp.MustCompile(`^(sips?:)[^@]*@(\[[^\]]*\]|[^:;]+)`)

// defaultProxy is the domain of the identity that registers, for RFC 3263 to look up.
func (s *Schema[T]) defaultProxy(offered Layer, given map[string]Entry) Layer {
	index := offered.byKey()
	identity := cmp.Or(given["onnet.identity"].Value, index["onnet.identity"].Value, given["user"].Value, index["user"].Value)
	parts := sipDomain.FindStringSubmatch(fmt.Sprint(identity))
	if others, _ := given["onnet.proxies"].Value.([]string); parts == nil || len(others) > 0 {
		return nil
	}
	p, _ := s.at("onnet", "proxy")
	return Layer{{place: p, Value: parts[1] + parts[2], Source: ptt.SourceFetched}}
}

// withinLimits leaves out the items for which a list has no room beside the operator's.
func withinLimits(fetched Layer, given map[string]Entry) (_ Layer, warnings []string) {
	limits, count := map[string]int{"groups": MaxGroups, "contacts": MaxContacts}, map[string]int{}
	for _, e := range given {
		if e.isItem() {
			count[e.path[0]]++
		}
	}
	fetched = slices.DeleteFunc(fetched, func(e Entry) bool {
		if !e.isItem() || given[e.key].Value != nil {
			return false
		}
		list := e.path[0]
		if count[list]++; count[list] == limits[list]+1 {
			warnings = append(warnings, fmt.Sprintf("more than %d %s: %s and those after it are passed over", limits[list], list, e.path[1]))
		}
		return count[list] > limits[list]
	})
	return fetched, warnings
}

// TakeUp returns running with the account that is wanted, except for the keys
// that the operator has set in running.
func (s *Schema[T]) TakeUp(running, wanted Layer) Layer {
	before, after := running.byKey(), wanted.byKey()
	free := func(e Entry) bool {
		was, set := before[e.key]
		return slices.Contains(accountKeys, e.key) && (!set || was.Source == ptt.SourceFetched) &&
			(e.key == "user" || before["onnet"].Value == after["onnet"].Value)
	}
	return slices.Concat(
		slices.DeleteFunc(slices.Clone(running), free),
		slices.DeleteFunc(slices.Clone(wanted), func(e Entry) bool { return !free(e) }))
}
