package roster

import (
	"encoding/hex"
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"

	"go.yaml.in/yaml/v3"

	"github.com/mcptt-go/mcptt/internal/settings"
	"github.com/mcptt-go/mcptt/internal/xmltext"
	"github.com/mcptt-go/mcptt/ptt"
)

// ReadFile reads and checks a system file. Each fault is a line of the error.
func ReadFile(path string) (Roster, error) {
	data, err := xmltext.ReadFile(path)
	if err != nil {
		return Roster{}, err
	}
	r, err := Parse(data)
	if err != nil {
		return Roster{}, errors.New(path + ": " + strings.ReplaceAll(err.Error(), "\n", "\n"+path+": "))
	}
	return r, nil
}

// Parse is ReadFile for a file's content.
func Parse(data []byte) (Roster, error) {
	text, err := xmltext.Salvage(data)
	if err != nil {
		return Roster{}, err
	}
	tree, err := settings.ParseYAML(text)
	if err != nil {
		return Roster{}, err
	}
	d := decoder{faults{lines: map[string]int{}}}
	r := d.roster(value{node: tree})
	if d.found == nil && len(r.Users) == 0 {
		d.add("users", `missing; list at least one, as "users: [{name: ann, password: secret}]"`)
	}
	if d.found == nil { // or else a value that could not be read would count as missing too
		r.check(&d.faults)
	}
	if d.found != nil {
		return Roster{}, d.err()
	}
	return r.Complete()
}

// value is a node and the key that leads to it.
type value struct {
	key  string
	node *yaml.Node
}

type decoder struct{ faults }

// fields has a reader for each key of a mapping.
type fields map[string]func(value)

func (d *decoder) roster(top value) (r Roster) {
	d.mapping(top, fields{
		"domain": func(v value) { r.Domain = d.text(v) },
		"token_lifetime": func(v value) {
			r.TokenLifetime = parsed(d, v, parseLifetime, "is not a duration above 0; write it with a unit, such as 90s or 1h")
		},
		"clear_signalling": func(v value) { r.ClearSignalling = parsed(d, v, strconv.ParseBool, "is neither true nor false") },
		"users":            func(v value) { r.Users = list(d, v, d.user) },
		"groups":           func(v value) { r.Groups = list(d, v, func(v value) Group { return d.group(v, &r) }) },
	})
	return r
}

func parseLifetime(text string) (time.Duration, error) {
	lifetime, err := time.ParseDuration(text)
	if err == nil && lifetime == 0 {
		err = strconv.ErrRange
	}
	return lifetime, err
}

func (d *decoder) user(entry value) (u User) {
	d.mapping(entry, fields{
		"name":            func(v value) { u.Name = d.text(v) },
		"password":        func(v value) { u.Password = ptt.Secret(d.text(v)) },
		"display_name":    func(v value) { u.DisplayName = d.text(v) },
		"selects_for":     func(v value) { u.SelectsFor = list(d, v, d.text) },
		"emergency_group": func(v value) { u.EmergencyGroup = ptt.GroupID(d.text(v)) },
		"withdrawn": func(v value) {
			u.Withdrawn = list(d, v, func(v value) ptt.Permission { return ptt.Permission(d.text(v)) })
		},
		"aliases": func(v value) {
			u.Aliases = list(d, v, func(v value) ptt.AliasID { return ptt.AliasID(d.text(v)) })
		},
		"transport_key": func(v value) {
			u.TransportKey = parsed(d, v, hex.DecodeString, "is not hex; give 64 digits from 0-9 and a-f")
		},
		"transport_key_id": func(v value) {
			parse := func(text string) (uint64, error) { return strconv.ParseUint(text, 10, 32) }
			u.TransportKeyID = uint32(parsed(d, v, parse, "is not a key ID; give a number from 0 to 4294967295"))
		},
	})
	return u
}

func (d *decoder) group(entry value, r *Roster) (g Group) {
	var key GroupKey
	yes := func(v value) bool { return parsed(d, v, strconv.ParseBool, "is neither true nor false") }
	d.mapping(entry, fields{
		"id":           func(v value) { g.ID = ptt.GroupID(d.text(v)) },
		"display_name": func(v value) { g.DisplayName = d.text(v) },
		"members":      func(v value) { g.Members = list(d, v, d.text) },
		"multicast": func(v value) {
			g.Multicast = parsed(d, v, netip.ParseAddr, "is not an IP address; write it as 239.255.0.1, without a port")
		},
		"protect": func(v value) { g.Protect = yes(v) },
		"key_number": func(v value) {
			key.Number = parsed(d, v, strconv.Atoi, "is not a whole number; count it up for the next key")
		},
		"key_revoked": func(v value) { key.Revoked = yes(v) },
	})
	if key != (GroupKey{}) {
		if !g.Protect {
			d.add(entry.key+".protect", "a group has a key only if this is true; set it, or remove key_number and key_revoked")
		}
		if r.GroupKeys == nil {
			r.GroupKeys = map[ptt.GroupID]GroupKey{}
		}
		r.GroupKeys[g.ID] = key
	}
	return g
}

// open notes where a value stands, and returns its node if that is of the kind
// wanted. A value that is left empty is absent.
func (d *decoder) open(v value, kind yaml.Kind, otherwise string) *yaml.Node {
	n := v.node
	if d.lines[v.key] == 0 {
		d.lines[v.key] = n.Line
	}
	if n.Alias != nil {
		n = n.Alias
	}
	switch {
	case n.Kind == yaml.ScalarNode && (n.Anchor != "" || n.Style&yaml.TaggedStyle != 0):
		d.add(v.key, "YAML gives a leading ! or & a meaning; put the value in quotes")
	case n.Tag == "!!null":
	case n.Kind != kind:
		d.add(v.key, "%s", otherwise)
	default:
		return n
	}
	return nil
}

func (d *decoder) mapping(v value, known fields) {
	keys := strings.Join(slices.Sorted(maps.Keys(known)), ", ")
	n := d.open(v, yaml.MappingNode, `must be "key: value" lines, with a space after the colon; the keys are `+keys)
	if n == nil {
		return
	}
	for pair := range slices.Chunk(n.Content, 2) {
		name := pair[0].Value
		key := strings.TrimPrefix(v.key+"."+name, ".")
		switch {
		case len(d.found) == maxFaults:
			return
		case known[name] == nil:
			// The key is not repeated: it may be part of a password that lacks its quotes.
			d.found = append(d.found, fmt.Errorf("line %d: unknown key at column %d; the keys here are %s", pair[0].Line, pair[0].Column, keys))
		case d.lines[key] != 0:
			d.lines[key] = pair[0].Line
			d.add(key, `given twice; remove one, or start the next entry with "- "`)
		default:
			d.lines[key] = pair[0].Line
			known[name](value{key, pair[1]})
		}
	}
}

func list[T any](d *decoder, v value, read func(value) T) (items []T) {
	n := d.open(v, yaml.SequenceNode, `must be a list; write [a, b], or start each entry with "- "`)
	if n == nil {
		return nil
	}
	// Aliases let a small file name a long list many times over.
	const maxValues = 200_000
	if len(n.Content) > maxEntries || len(d.lines) > maxValues {
		d.add(v.key, "a list has at most %d entries, and a file %d values; remove some", maxEntries, maxValues)
		return nil
	}
	for i, child := range n.Content {
		items = append(items, read(value{item(v.key, i), child}))
	}
	return items
}

func (d *decoder) text(v value) string {
	n := d.open(v, yaml.ScalarNode, "must be one value; put it in quotes")
	if n == nil {
		return ""
	}
	if err := xmltext.Intact(n.Value); err != nil {
		d.add(v.key, "%v", err)
	}
	if n.Style == 0 && strings.IndexAny(n.Value, "“”„‘’") == 0 {
		d.add(v.key, `starts with a typographic quote, which YAML keeps as text; use " instead`)
	}
	return n.Value
}

// parsed does not repeat a value that it refuses, which may be a key.
func parsed[T any](d *decoder, v value, parse func(string) (T, error), otherwise string) (result T) {
	text := d.text(v)
	if text == "" {
		return result
	}
	result, err := parse(text)
	if err != nil {
		d.add(v.key, "the value %s", otherwise)
	}
	return result
}
