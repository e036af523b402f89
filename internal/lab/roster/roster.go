// Package roster describes the users and groups of a lab system, and reads them
// from a file.
package roster

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"regexp"
	"slices"
	"strings"
	"time"
	"unicode"

	"github.com/mcptt-go/mcptt/internal/sip/sipua"
	"github.com/mcptt-go/mcptt/ptt"
)

// The defaults of Roster.
const (
	DefaultDomain        = "example.org"
	DefaultTokenLifetime = time.Hour
)

// The limits; docs/lab.md gives them.
const (
	MaxUserGroups  = 64
	MaxUserAliases = 64
	maxEntries     = 1000 // users, groups, or members of one
	maxText        = 255
	maxFaults      = 20
	minLifetime    = 2 * time.Second
	maxLifetime    = 365 * 24 * time.Hour
)

// TransportKeySize is the length of a transport key (TS 33.180 D.1).
const TransportKeySize = 32

// Roster is who a system knows.
type Roster struct {
	// Domain ends every MCPTT ID; empty is DefaultDomain.
	Domain string
	// TokenLifetime is that of an access token; 0 is DefaultTokenLifetime.
	TokenLifetime time.Duration
	Users         []User
	Groups        []Group
	// ClearSignalling has the documents ask for no protection of XML or of private calls' floor control.
	ClearSignalling bool
	// GroupKeys orders the keys of protected groups.
	GroupKeys map[ptt.GroupID]GroupKey
}

// User is one who can log on.
type User struct {
	// Name is the log-in name, and the user part of the MCPTT ID.
	Name        string
	Password    ptt.Secret
	DisplayName string
	// Withdrawn lists what the user may not do.
	Withdrawn []ptt.Permission
	// TransportKey, if set, makes the KMS use its security extension with the user.
	TransportKey   []byte
	TransportKeyID uint32
	// Aliases are the functional aliases that the user may activate.
	Aliases []ptt.AliasID
	// SelectsFor names the users whose selected group this one may change.
	SelectsFor []string
	// EmergencyGroup, if set, is the only group for the user's alerts and priority calls.
	EmergencyGroup ptt.GroupID
}

// Group is a group and its members, by name.
type Group struct {
	ID          ptt.GroupID
	DisplayName string
	Members     []string
	// Multicast, if set, makes it a group off the network too.
	Multicast netip.Addr
	// Protect has its document ask for protection, and gives its members a group key.
	Protect bool
}

// GroupKey is what a group's newest key should be.
type GroupKey struct {
	// Number is changed to get the next key.
	Number  int
	Revoked bool
}

// Actions gives each permission its element in a user profile (TS 24.484 8.3.2).
var Actions = map[ptt.Permission]string{
	ptt.AllowOffNetwork:               "allow-offnetwork",
	ptt.AllowManualSwitch:             "allow-manual-off-network-switch",
	ptt.AllowEmergencyGroupCall:       "allow-emergency-group-call",
	ptt.AllowImminentPerilCall:        "allow-imminent-peril-call",
	ptt.AllowEmergencyChange:          "allow-off-network-group-call-change-to-emergency",
	ptt.AllowImminentPerilChange:      "allow-imminent-peril-change",
	ptt.AllowCancelGroupEmergency:     "allow-cancel-group-emergency",
	ptt.AllowCancelImminentPeril:      "allow-cancel-imminent-peril",
	ptt.AllowAlert:                    "allow-activate-emergency-alert",
	ptt.AllowCancelAlert:              "allow-cancel-emergency-alert",
	ptt.AllowPrivateCall:              "allow-private-call",
	ptt.AllowAutomaticCommencement:    "allow-automatic-commencement",
	ptt.AllowManualCommencement:       "allow-manual-commencement",
	ptt.AllowForcedCommencement:       "allow-force-auto-answer",
	ptt.AllowEmergencyPrivateCall:     "allow-emergency-private-call",
	ptt.AllowCancelPrivateEmergency:   "allow-cancel-private-emergency-call",
	ptt.AllowPrivateCallParticipation: "allow-private-call-participation",
	ptt.AllowActivateAlias:            "FunctionalAliasList",
	ptt.AllowTakeOverAlias:            "allow-takeover-functional-alias-other-user",
	ptt.AllowFailRestrict:             "allow-failure-restriction",
	ptt.AllowLocationWhenTalking:      "allow-location-info-when-talking",
}

// May reports whether the user has a permission.
func (u *User) May(action ptt.Permission) bool { return !slices.Contains(u.Withdrawn, action) }

// Clone returns a copy that shares no memory with r.
func (r Roster) Clone() Roster {
	r.Users, r.Groups = slices.Clone(r.Users), slices.Clone(r.Groups)
	r.GroupKeys = maps.Clone(r.GroupKeys)
	for i, u := range r.Users {
		r.Users[i].Withdrawn, r.Users[i].TransportKey = slices.Clone(u.Withdrawn), slices.Clone(u.TransportKey)
		r.Users[i].Aliases = slices.Clone(u.Aliases)
		r.Users[i].SelectsFor = slices.Clone(u.SelectsFor)
	}
	for i, g := range r.Groups {
		r.Groups[i].Members = slices.Clone(g.Members)
	}
	return r
}

// Complete returns a checked clone with the defaults filled in.
func (r Roster) Complete() (Roster, error) {
	var f faults
	r.check(&f)
	r = r.Clone()
	r.Domain, r.TokenLifetime = cmp.Or(r.Domain, DefaultDomain), cmp.Or(r.TokenLifetime, DefaultTokenLifetime)
	for i, u := range r.Users {
		r.Users[i].DisplayName = cmp.Or(u.DisplayName, u.Name)
	}
	return r, f.err()
}

// faults collects what is wrong, by keys such as "users[2].name", which count from 1.
type faults struct {
	// lines says where each key stands, if there is a file.
	lines map[string]int
	found []error
}

func (f *faults) add(key, format string, args ...any) {
	if len(f.found) == maxFaults {
		return
	}
	where := key + ": "
	if key == "" {
		where = ""
	}
	// A key that is missing is reported at what should hold it.
	for f.lines[key] == 0 && key != "" {
		key = key[:max(0, strings.LastIndexAny(key, ".["))]
	}
	if line := f.lines[key]; line > 0 {
		where = fmt.Sprintf("line %d: %s", line, where)
	}
	f.found = append(f.found, errors.New(where+fmt.Sprintf(format, args...)))
}

func (f *faults) err() error { return errors.Join(f.found...) }

func item(list string, index int) string { return fmt.Sprintf("%s[%d]", list, index+1) }

var (
	validName   = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9._-]{0,63}$`)
	validDomain = regexp.MustCompile(`^([a-z0-9]([a-z0-9-]*[a-z0-9])?\.)*[a-z]([a-z0-9-]*[a-z0-9])?$`)
)

// The user parts of the system's own SIP addresses, which no user can have.
const (
	ServerName = "mcptt"
	GMSName    = "gms"
)

func (r *Roster) check(f *faults) {
	const maxDomain = 128 // so that every MCPTT ID fits maxText
	if r.Domain != "" && (!validDomain.MatchString(r.Domain) || len(r.Domain) > maxDomain) {
		f.add("domain", "%.80q is not a domain name of at most %d characters; write it in lower case, such as %s", r.Domain, maxDomain, DefaultDomain)
	}
	if d := r.TokenLifetime; d != 0 && (d < minLifetime || d > maxLifetime || d%time.Second != 0) {
		f.add("token_lifetime", "%s is out of range; use whole seconds, from 2s to 8760h", d)
	}
	if len(r.Users) > maxEntries || len(r.Groups) > maxEntries {
		f.add("", "the lab takes at most %d users and as many groups; remove some", maxEntries)
		return
	}
	groupsOf := map[string]int{}
	for i, u := range r.Users {
		if _, taken := groupsOf[u.Name]; taken && u.Name != "" {
			f.add(item("users", i)+".name", "%.80q is listed twice; remove or rename one", u.Name)
		}
		groupsOf[u.Name] = 0
		u.check(f, item("users", i))
	}
	taken := map[ptt.GroupID]bool{}
	for i, g := range r.Groups {
		if taken[g.ID] && g.ID != "" {
			f.add(item("groups", i)+".id", "%.80q is listed twice; remove or rename one", g.ID)
		}
		taken[g.ID] = true
		g.check(f, item("groups", i), groupsOf)
	}
	for i, u := range r.Users {
		for j, name := range u.SelectsFor {
			if _, known := groupsOf[name]; !known {
				f.add(item(item("users", i)+".selects_for", j), "%.80q is not the name of a user; correct it, or add the user", name)
			}
		}
		if u.EmergencyGroup != "" && !taken[u.EmergencyGroup] {
			f.add(item("users", i)+".emergency_group", "%.80q is not the id of a group; correct it, or add the group", u.EmergencyGroup)
		}
	}
}

func (u *User) check(f *faults, key string) {
	switch {
	case u.Name == "":
		f.add(key+".name", "missing; give the name that the user logs on with, such as ann")
	case !validName.MatchString(u.Name):
		f.add(key+".name", "%.80q cannot start an MCPTT ID; use up to 64 of A-Z, a-z, 0-9 and . _ -, and put the full name in display_name", u.Name)
	case u.Name == ServerName || u.Name == GMSName:
		f.add(key+".name", "%q is the address of a server; choose another name", u.Name)
	}
	if u.Password == "" {
		f.add(key+".password", "missing; give one, in quotes")
	}
	checkText(f, key+".password", string(u.Password))
	checkText(f, key+".display_name", u.DisplayName)
	for i, action := range u.Withdrawn {
		if Actions[action] == "" {
			f.add(item(key+".withdrawn", i), "%.80q is not a permission; use one of %v", action, slices.Sorted(maps.Keys(Actions)))
		}
	}
	if len(u.Aliases) > MaxUserAliases {
		f.add(key+".aliases", "a user has at most %d; remove some", MaxUserAliases)
	}
	for i, id := range u.Aliases {
		if sipua.CheckID(string(id)) != nil || len(id) > maxText {
			f.add(item(key+".aliases", i), "%.80q is not a SIP URI of at most %d bytes; write it as sip:pump1@example.org", id, maxText)
		}
	}
	if (len(u.TransportKey) > 0 || u.TransportKeyID != 0) && len(u.TransportKey) != TransportKeySize {
		f.add(key+".transport_key", "it has %d octets; give %d, which are 64 hex digits", len(u.TransportKey), TransportKeySize)
	}
}

// check counts the group for each of its members in groupsOf.
func (g *Group) check(f *faults, key string, groupsOf map[string]int) {
	switch id := string(g.ID); {
	case id == "":
		f.add(key+".id", "missing; give a SIP URI, such as sip:fire@example.org")
	case sipua.CheckID(id) != nil || len(id) > maxText:
		f.add(key+".id", "%.80q is not a SIP URI of at most %d bytes; write it as sip:fire@example.org", id, maxText)
	}
	checkText(f, key+".display_name", g.DisplayName)
	if g.Multicast.IsValid() && !g.Multicast.IsMulticast() {
		f.add(key+".multicast", "%s is not a multicast address; use one such as 239.255.0.1", g.Multicast)
	}
	listed := map[string]bool{}
	for i, name := range g.Members {
		switch count, known := groupsOf[name]; {
		case !known:
			f.add(item(key+".members", i), "%.80q is not the name of a user; correct it, or add the user", name)
		case listed[name]:
			f.add(item(key+".members", i), "%.80q is listed twice; remove one", name)
		case count == MaxUserGroups:
			f.add(item(key+".members", i), "%.80q is in %d groups already, which is the limit; take the user out of one", name, count)
		default:
			groupsOf[name], listed[name] = count+1, true
		}
	}
}

// checkText does not repeat the text, which may be a password.
func checkText(f *faults, key, text string) {
	if len(text) > maxText || strings.ContainsFunc(text, unicode.IsControl) {
		f.add(key, "too long, or holds a control character; give one line of at most %d bytes", maxText)
	}
}
