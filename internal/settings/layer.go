package settings

import (
	"reflect"
	"slices"

	"github.com/mcptt-go/mcptt/ptt"
)

// Entry sets one key. An entry for an optional section or a list item makes it
// exist; one for a list hides the items of the layers below.
type Entry struct {
	place
	// Value has the field's type. It is nil in a patch that resets the key.
	Value  any
	Source ptt.Source
	// Origin is for messages: "line 7", or an environment variable.
	Origin string
}

// present is the value of an entry that is not a leaf's.
const present = true

// Key returns the entry's key, such as "timers.TFG1".
func (e Entry) Key() string { return e.key }

// IsLeaf reports whether the entry holds a setting's value.
func (e Entry) IsLeaf() bool { return e.kind == leaf }

// Layer is what one source says, a section's entry before those inside it.
// Layers are never changed in place.
type Layer []Entry

// Find returns the entry for a key.
func (l Layer) Find(key string) (Entry, bool) {
	if i := slices.IndexFunc(l, func(e Entry) bool { return e.key == key }); i >= 0 {
		return l[i], true
	}
	return Entry{}, false
}

func (l Layer) byKey() map[string]Entry {
	index := make(map[string]Entry, len(l))
	for _, e := range l {
		index[e.key] = e
	}
	return index
}

// anyAbove reports whether the test holds for a place that contains e.
func (s *Schema[T]) anyAbove(e Entry, test func(place) bool) bool {
	p := s.top()
	for _, name := range e.path[:len(e.path)-1] {
		if p, _ = p.find(name); test(p) {
			return true
		}
	}
	return false
}

// overlay replaces entries of lower where they stand, and adds the rest. A
// reset, and a list's own entry, first remove all that lower has there.
func (s *Schema[T]) overlay(lower, upper Layer) Layer {
	above := upper.byKey()
	clears := func(p place) bool {
		e, ok := above[p.key]
		return ok && (e.Value == nil || e.kind == list)
	}
	var out Layer
	placed := map[string]bool{}
	add := func(e Entry) {
		if top, ok := above[e.key]; ok {
			e = top
		}
		if e.Value != nil && !placed[e.key] {
			out, placed[e.key] = append(out, e), true
		}
	}
	for _, e := range lower {
		if !s.anyAbove(e, clears) {
			add(e)
		}
	}
	for _, e := range upper {
		add(e)
	}
	return out
}

// Merge lays upper over lower. What upper says about a section or an item that
// neither layer has is left out.
func (s *Schema[T]) Merge(lower, upper Layer) Layer { return s.prune(s.overlay(lower, upper)) }

// Compose returns what all sources say together. Fetched values fill in what the
// others leave open, so no list of the operator's hides a fetched item. An item that was
// added at run time comes last, so that adding one never changes which is the first.
func (s *Schema[T]) Compose(fetched, base, stored Layer) Layer {
	given := s.overlay(base, stored)
	inBase, inStored := base.byKey(), stored.byKey()
	added := func(e Entry) bool {
		return e.isItem() && inBase[e.key].Value == nil && inStored[e.path[0]].Value == nil
	}
	early := fillIn(slices.DeleteFunc(slices.Clone(given), added), slices.Concat(s.implied(base, given), fetched))
	return s.prune(fillIn(early, given))
}

// implied returns the onnet section that logon brings. A mode that is only stored
// does not take it away, so that switching back needs no restart.
func (s *Schema[T]) implied(base, given Layer) Layer {
	offNetwork := func(l Layer) bool {
		mode, _ := l.Find("mode")
		return mode.Value == ptt.ModeOffNetwork
	}
	if _, logon := given.Find("logon"); !logon || offNetwork(base) && offNetwork(given) {
		return nil
	}
	p, _ := s.at("onnet")
	return Layer{{place: p, Value: present, Source: ptt.SourceDefault}}
}

// fillIn returns l, and after it the entries of rest whose keys l lacks.
func fillIn(l, rest Layer) Layer {
	index := l.byKey()
	return slices.Concat(l, slices.DeleteFunc(slices.Clone(rest), func(e Entry) bool { return index[e.key].Value != nil }))
}

// prune removes what lies in a section or an item that does not exist.
func (s *Schema[T]) prune(merged Layer) Layer {
	index := merged.byKey()
	return slices.DeleteFunc(merged, func(e Entry) bool {
		return s.anyAbove(e, func(p place) bool { return p.optional && index[p.key].Value == nil })
	})
}

// Amend returns the stored layer with a patch applied. base is all that lies below.
func (s *Schema[T]) Amend(base, stored, patch Layer) (Layer, error) {
	var (
		faults   Faults
		accepted Layer
		current  = s.Effective(s.Merge(base, stored)).byKey()
		inBase   = base.byKey()
		inStored = s.overlay(stored, patch).byKey()
	)
	replaced := func(p place) bool { return p.kind == list && inStored[p.key].Value != nil }
	for _, e := range patch {
		e.Source, e.Origin = ptt.SourceStored, ""
		switch {
		case e.Value == maskedSecret:
		case e.fileOnly && e.Value != nil && reflect.DeepEqual(e.Value, current[e.key].Value):
		case e.fileOnly:
			faults.Addf(e.key, "can be set only in the settings file or the environment")
		case e.Value != nil && inBase["logon"].Value != nil && slices.Contains(accountKeys, e.key):
			if !reflect.DeepEqual(e.Value, current[e.key].Value) {
				faults.Addf(e.key, "with logon, this %s", decidesWhere)
			}
		case e.optional && e.Value != nil && inBase[e.key].Value != nil && !s.anyAbove(e, replaced):
			// The file, or the server, keeps the say over whether its own section exists.
		default:
			accepted = append(accepted, e)
		}
	}
	amended := s.overlay(stored, accepted)
	if len(amended) > maxEntries {
		faults.Addf(amended[maxEntries].key, "more than %d stored values; reset some first", maxEntries)
	}
	return amended, faults.Err()
}

// Hold returns next with everything that needs a restart as running has it.
func (s *Schema[T]) Hold(running, next Layer) Layer {
	before, after := running.byKey(), next.byKey()
	comesOrGoes := func(p place) bool {
		return p.optional && p.pointer && !p.whole && before[p.key].Value != after[p.key].Value
	}
	held := func(e Entry) bool { return e.restart || comesOrGoes(e.place) || s.anyAbove(e, comesOrGoes) }
	return append(
		slices.DeleteFunc(slices.Clone(next), held),
		slices.DeleteFunc(slices.Clone(running), func(e Entry) bool { return !held(e) })...)
}

// Diff returns the keys whose effective values differ, sorted. A section or an
// item that comes or goes is named alone.
func (s *Schema[T]) Diff(a, b Layer) []string {
	a, b = s.Effective(a), s.Effective(b)
	before, after := a.byKey(), b.byKey()
	differs := func(p place) bool { return !reflect.DeepEqual(before[p.key].Value, after[p.key].Value) }
	keys := []string{}
	for _, e := range slices.Concat(a, b) {
		if e.kind != list && differs(e.place) && !s.anyAbove(e, func(p place) bool { return p.optional && differs(p) }) {
			keys = append(keys, e.key)
		}
	}
	if len(keys) == 0 {
		// Only the order of a list can be left.
		for i, e := range a {
			if e.key != b[i].key {
				return []string{e.path[0]}
			}
		}
	}
	slices.Sort(keys)
	return slices.Compact(keys)
}

// maskedSecret is what a reader is shown in place of a secret, and may send back.
var maskedSecret = ptt.Secret(ptt.Secret("set").String())
