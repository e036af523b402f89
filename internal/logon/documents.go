package logon

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"html"
	"slices"
	"time"

	"github.com/mcptt-go/mcptt/internal/core"
	"github.com/mcptt-go/mcptt/internal/logon/document"
	"github.com/mcptt-go/mcptt/internal/logon/web"
	"github.com/mcptt-go/mcptt/internal/logon/xcap"
	"github.com/mcptt-go/mcptt/ptt"
)

const (
	// noticedPoll is how often a document is revalidated although notices flow.
	noticedPoll = 24 * time.Hour
	// gatherFor is how long a changed document waits for others that are on their way.
	gatherFor = 200 * time.Millisecond
	// maxHeld bounds all the documents together, in octets.
	maxHeld = 16 << 20
)

// slot is one document: the last good copy, and the task that revalidates it.
type slot struct {
	task
	kind  ptt.DocumentKind
	group ptt.GroupID
	held  xcap.Copy
	// noticed is the path to try first: where it was found, until a notice names another.
	noticed xcap.Path
	// lacking is set once the server has said that it has no such document.
	lacking bool
}

// undecided is true of a group about which the server has yet to say anything.
func (s *slot) undecided() bool { return s.group != "" && s.held.Body == nil && !s.lacking }

// body returns nil if there is no document. An undecided group has one that says nothing, and
// so asks for protection (TS 24.481 7.2.8): to block a request must not put it in clear.
func (s *slot) body() []byte {
	if s.undecided() {
		return fmt.Appendf(nil, `<group><list-service uri="%s"/></group>`, html.EscapeString(string(s.group)))
	}
	return s.held.Body
}

func (s *slot) server() core.DocumentServer {
	if s.kind == ptt.DocumentGroup {
		return core.GMS
	}
	return core.CMS
}

// documents keeps the five kinds of document (TS 24.484 4.2, TS 24.481 6.3).
type documents struct {
	s                                  *Session
	initial, ue, profile, organization *slot
	groups                             []*slot
	// revision counts the changes of the held copies.
	revision int

	// servers is what the initial configuration says, or nil without one.
	servers      *document.Initial
	proxy        *web.Proxy
	proxyAddress string
	profileIndex uint8
	// watches has nil for a server whose notices flow, and no entry until that is known.
	watches   map[core.DocumentServer]error
	watchedAt time.Time
}

func (d *documents) init(s *Session) error {
	d.s, d.proxy, d.watches = s, s.http.Via(""), map[core.DocumentServer]error{}
	d.initial = d.newSlot(ptt.StepInitialConfiguration, ptt.DocumentUEInitialConfiguration, "")
	d.initial.maxRetry = urgentRetry
	d.emptyUserSlots()
	if s.config.Initial == nil {
		return nil
	}
	if err := d.hold(d.initial, xcap.Copy{Body: s.config.Initial}); err != nil {
		return &ptt.SettingError{Key: "logon.initial_file", Err: err}
	}
	return nil
}

func (d *documents) newSlot(step ptt.LogonStep, kind ptt.DocumentKind, group ptt.GroupID) *slot {
	s := &slot{kind: kind, group: group}
	s.task = task{step: step, begin: func(now time.Time) work { return d.begin(now, s) }, gap: requestGap, maxRetry: slowRetry}
	return s
}

func (d *documents) emptyUserSlots() {
	d.ue = d.newSlot(ptt.StepUEConfiguration, ptt.DocumentUEConfiguration, "")
	d.profile = d.newSlot(ptt.StepUserProfile, ptt.DocumentUserProfile, "")
	d.organization = d.newSlot(ptt.StepServiceConfiguration, ptt.DocumentServiceConfiguration, "")
	d.groups, d.profileIndex = nil, 0
}

// slots are in the order in which their documents apply.
func (d *documents) slots() []*slot {
	return append([]*slot{d.initial, d.ue, d.profile, d.organization}, d.groups...)
}

func (d *documents) tasks() (tasks []*task) {
	for _, s := range d.slots() {
		tasks = append(tasks, &s.task)
	}
	return tasks
}

func (d *documents) start(now time.Time) {
	later := now.Add(within(fleetSpread))
	for _, s := range d.slots() {
		switch {
		case s == d.initial && d.s.config.Initial != nil:
			s.doneAt = now
		case s.held.Body == nil:
			s.by(now)
		default:
			s.by(later)
		}
	}
}

func (d *documents) forgetUser(now time.Time) {
	for _, s := range d.slots()[1:] {
		s.reset(time.Time{})
	}
	d.emptyUserSlots()
	for _, s := range d.slots()[1:] {
		s.by(now)
	}
	clear(d.watches)
	d.changed(now)
}

func (d *documents) changed(now time.Time) {
	d.revision++
	d.s.store.by(now.Add(gatherFor))
	d.s.service.by(now.Add(gatherFor))
}

// locate says where a document may be found.
func (d *documents) locate(s *slot) (xcap.Document, error) {
	c, user := d.s.config, d.s.account.tokens.User
	if s == d.initial {
		return xcap.Bootstrap(c.URL, c.Device)
	}
	// One server often holds both kinds, and the bootstrap URL is as a rule its root.
	address := cmp.Or(d.servers.CMSRoot, c.URL)
	if s.server() == core.GMS {
		address = cmp.Or(d.servers.GMSRoot, address)
	}
	root, err := xcap.ParseRoot(address)
	switch {
	case err != nil:
		return xcap.Document{}, fmt.Errorf("the initial configuration's XCAP root of the %s: %w", s.server(), err)
	case s == d.ue:
		return root.UEConfig(user, c.Device).At(s.noticed), nil
	case s == d.organization:
		return root.ServiceConfig(c.Organization).At(s.noticed), nil
	case s != d.profile:
		return root.Group(s.group).At(s.noticed), nil
	case c.ProfileIndex != nil:
		return root.UserProfile(user, int(*c.ProfileIndex)), nil
	}
	return root.UserProfile(user).At(s.noticed), nil
}

func (d *documents) begin(now time.Time, s *slot) work {
	var token ptt.Secret
	via := web.Doer(d.s.http)
	if s != d.initial {
		if token, via = d.s.account.usable(now), d.proxy; token == "" || d.servers == nil || d.s.running >= maxRunning {
			return nil
		}
	}
	where, err := d.locate(s)
	if err != nil {
		return failWith(err)
	}
	fetch, held, noticed := where.Fetch, s.held, s.noticed
	if s == d.profile && d.s.config.ProfileIndex == nil {
		fetch = chooseProfile(where)
	}
	return func(ctx context.Context) func(time.Time) error {
		fresh, changed, err := fetch(ctx, via, token, held)
		if err == nil && (changed || held.Body == nil) { // an empty body is no change from none
			err = s.check(fresh.Body)
		}
		return func(now time.Time) error {
			d.s.account.noteRefusal(now, &s.task, token, err)
			if err == nil && s.noticed == noticed {
				s.noticed = fresh.Path
			}
			return d.fetched(now, s, fresh, err)
		}
	}
}

// fetched keeps the last good copy whatever goes wrong: without it the defaults would
// apply, and they permit more.
func (d *documents) fetched(now time.Time, s *slot, fresh xcap.Copy, err error) error {
	before := s.held
	if err == nil {
		err = d.hold(s, fresh)
	}
	switch {
	case errors.Is(err, web.ErrNotFound) && s != d.initial && s != d.profile:
		if before.Body != nil {
			err = fmt.Errorf("%w; the last good copy stays in use", err)
		}
		if s.undecided() {
			d.changed(now)
		}
		s.lacking, err = true, absent{err}
	case errors.Is(err, web.ErrNotFound) && s == d.profile:
		return fmt.Errorf("%w; have the user's profile provisioned, or name it by logon.profile_index", err)
	case errors.Is(err, web.ErrNotFound):
		return fmt.Errorf("%w; check logon.url, or give the document as logon.initial_file", err)
	case err != nil && before.Body != nil:
		return fmt.Errorf("%w; the last good copy stays in use", err)
	case err != nil && s.undecided():
		return fmt.Errorf("%w; until it is got the group counts as protected, unless its protect is set to false", err)
	case err != nil:
		return err
	case fresh.URL != before.URL || fresh.ETag != before.ETag || !slices.Equal(fresh.Body, before.Body):
		d.changed(now)
		d.fillNewSlots(now, s)
	}
	s.by(now.Add(about(d.interval(s))))
	return err
}

// fillNewSlots follows a changed document that says where others are.
func (d *documents) fillNewSlots(now time.Time, changed *slot) {
	for _, s := range d.slots()[1:] {
		if changed == d.initial || changed == d.profile && s.group != "" && s.held.Body == nil {
			s.by(now)
		}
	}
	if changed == d.initial {
		d.s.account.serversChanged(now)
		d.s.keys.by(now)
	}
}

func (d *documents) interval(s *slot) time.Duration {
	if err, known := d.watches[s.server()]; known && err == nil {
		return max(noticedPoll, d.s.config.Poll)
	}
	return d.s.config.Poll
}

// check refuses a body that is not a document of this kind, or that cannot be used.
func (s *slot) check(body []byte) error {
	kind := s.kind
	got, err := document.Kind(body)
	switch {
	case err != nil:
		return fmt.Errorf("the server's %s document cannot be read: %w", kind, err)
	case got != kind:
		return fmt.Errorf("the server gave a %s document in place of the %s", got, kind)
	case kind == ptt.DocumentUserProfile && !isEnabled(body):
		return errors.New("the user profile is disabled; have it enabled, or name another by logon.profile_index")
	}
	return document.CheckContent(body, s.group)
}

// hold takes a copy, and what it says of other documents.
func (d *documents) hold(s *slot, fresh xcap.Copy) error {
	if slices.Equal(fresh.Body, s.held.Body) {
		s.held = fresh
		return nil
	}
	size := len(fresh.Body) - len(s.held.Body)
	for _, other := range d.slots() {
		size += len(other.held.Body)
	}
	if size > maxHeld {
		return fmt.Errorf("the user's documents are over the limit of %d MiB in all; give the user fewer groups", maxHeld>>20)
	}
	switch s {
	case d.initial:
		servers, err := document.ReadInitial(fresh.Body)
		if err != nil {
			return err
		}
		if d.servers = &servers; d.s.config.UseProxy && servers.HTTPProxy != d.proxyAddress {
			d.proxy, d.proxyAddress = d.s.http.Via(servers.HTTPProxy), servers.HTTPProxy
		}
	case d.profile:
		profile, err := document.ReadProfile(fresh.Body)
		if err != nil {
			return err
		}
		d.profileIndex = profile.Index
		d.setGroups(profile.Groups)
	}
	s.held = fresh
	return nil
}

func (d *documents) setGroups(ids []ptt.GroupID) {
	old := map[ptt.GroupID]*slot{}
	for _, s := range d.groups {
		old[s.group] = s
	}
	d.groups = nil
	for _, id := range ids {
		d.groups = append(d.groups, cmp.Or(old[id], d.newSlot(ptt.StepGroups, ptt.DocumentGroup, id)))
		delete(old, id)
	}
	for _, s := range old {
		s.reset(time.Time{})
	}
}
