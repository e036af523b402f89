package calls

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/mcptt-go/mcptt/internal/core"
	"github.com/mcptt-go/mcptt/internal/settings"
	"github.com/mcptt-go/mcptt/ptt"
)

const (
	// answerWait is how long another user's device has to answer a change of its selected
	// group, which may take an affiliation.
	answerWait = 20 * time.Second
	// maxErrands bounds each kind of request that waits for the server.
	maxErrands = 64
)

// selection is the selected group, and the changes of others' that are under way. It
// belongs to the loop.
type selection struct {
	// store changes the setting. It is called off the loop, and never replaced.
	store func(group ptt.GroupID, by string) error
	// shown is the group that was last in force.
	shown ptt.GroupID
	asked []*remoteChange
}

type remoteChange struct {
	user  ptt.UserID
	group ptt.GroupID
	errand
}

// errand is a request that somebody may be waiting for.
type errand struct {
	deadline *core.Alarm
	// err is set before done is closed.
	done chan struct{}
	err  error
}

func (e *errand) begin(b *Board, until time.Time, overdue func(time.Time)) {
	e.done, e.deadline = make(chan struct{}), b.loop.NewAlarm(overdue)
	e.deadline.Set(until)
}

func (e *errand) finish(err error) {
	e.deadline.Stop()
	e.err = err
	close(e.done)
}

// wait runs off the loop. The request goes on if ctx ends first.
func (e *errand) wait(ctx context.Context) error {
	select {
	case <-e.done:
		return e.err
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

// selectedGroup is "" while the setting names none of the user's groups.
func (b *Board) selectedGroup() ptt.GroupID {
	if group, ok := b.profile.Group(b.profile.Selection.Group); ok {
		return group.ID
	}
	return ""
}

// groupFor returns where an alert or a priority call goes that names no group, or "".
func (b *Board) groupFor(e core.EmergencyGroup) ptt.GroupID {
	if e.Dedicated {
		return cmp.Or(e.Group, b.selectedGroup())
	}
	return cmp.Or(b.selectedGroup(), e.Group)
}

// alertGroup returns where an alert goes that names no group, or "". Without the server, it
// passes over a group that has no sidelink address.
func (b *Board) alertGroup() ptt.GroupID {
	alert := b.profile.Selection.Alert
	for _, group := range [...]ptt.GroupID{b.groupFor(alert), b.selectedGroup(), alert.Group} {
		if group != "" && (b.uses(ptt.OnNetwork) || b.onSidelink(group)) {
			return group
		}
	}
	var first ptt.GroupID
	for _, group := range b.profile.Groups {
		if first = cmp.Or(first, group.ID); group.Multicast.IsValid() || b.uses(ptt.OnNetwork) {
			return group.ID
		}
	}
	return cmp.Or(b.groupFor(alert), first)
}

// address gives a group call that has no target the group that the settings choose.
func (b *Board) address(request ptt.CallRequest) ptt.CallRequest {
	if request.Target != "" || request.Kind == ptt.KindPrivate {
		return request
	}
	id := b.groupFor(map[ptt.Priority]core.EmergencyGroup{
		ptt.PriorityEmergency: b.profile.Selection.Emergency, ptt.PriorityImminentPeril: b.profile.Selection.ImminentPeril,
	}[request.Priority])
	if group, ok := b.profile.Group(id); ok && group.Chat && request.Kind == ptt.KindGroup {
		request.Kind = ptt.KindChat
	}
	request.Target = ptt.Target(id)
	return request
}

// reviewSelection follows a change of the settings or of the networks.
func (b *Board) reviewSelection() {
	s := &b.selection
	was := s.shown
	if s.shown = b.selectedGroup(); s.shown == "" && was != "" && was == b.profile.Selection.Group {
		observer{b}.Notice(core.Notice{Kind: ptt.NoticeSelectionLost, Group: was, Err: b.errNoSelection()})
	}
	if err := b.requireNetwork(ptt.OnNetwork); err != nil {
		for _, c := range slices.Clone(s.asked) {
			b.settleChange(c, err)
		}
	}
}

func (b *Board) errNoSelection() error {
	if wanted := b.profile.Selection.Group; wanted != "" {
		return fmt.Errorf("%w: the selected group %s is not among the user's groups; select another", ptt.ErrNotFound, wanted)
	}
	return fmt.Errorf("%w: no group is selected; select one, or name a call", ptt.ErrNotFound)
}

// SelectGroup selects one of the user's groups, or with "" none.
func (b *Board) SelectGroup(group ptt.GroupID, by string) (err error) {
	b.loop.Do(func(time.Time) {
		if _, known := b.profile.Group(group); b.closed {
			err = ErrClosed
		} else if !known && group != "" {
			err = fmt.Errorf("%w: %.255q is not among the user's groups; the directory lists them", ptt.ErrInvalid, group)
		}
	})
	if err != nil {
		return err
	}
	return b.selection.store(group, by)
}

func (o observer) SelectionAsked(by ptt.UserID, group ptt.GroupID, done func(time.Time, error)) {
	if o.closed {
		done(time.Now(), ErrClosed)
		return
	}
	o.background.Go(func() {
		err := o.SelectGroup(group, string(by))
		o.loop.Do(func(now time.Time) {
			if err == nil {
				o.Notice(core.Notice{Network: ptt.OnNetwork, Kind: ptt.NoticeGroupSelected, Group: group, User: by})
			}
			done(now, err)
		})
	})
}

// SelectGroupFor changes another user's selected group, and returns that device's answer.
func (b *Board) SelectGroupFor(ctx context.Context, user ptt.UserID, group ptt.GroupID) error {
	if err := settings.CheckURI(string(user)); err != nil {
		return fmt.Errorf("%w: user: %w", ptt.ErrInvalid, err)
	}
	if err := settings.CheckURI(string(group)); err != nil {
		return fmt.Errorf("%w: group: %w", ptt.ErrInvalid, err)
	}
	c := &remoteChange{user: user, group: group}
	err := b.OnServer(func(now time.Time) error {
		switch s, others := &b.selection, b.profile.Selection.Others; {
		case len(others) == 0 || !others.Admits(user, ptt.PriorityNormal):
			return fmt.Errorf("%w: %s is not in may_select_for", ptt.ErrNotPermitted, user)
		case len(s.asked) >= maxErrands:
			return fmt.Errorf("%w: %d changes await their answers; try again later", ptt.ErrLimit, maxErrands)
		}
		b.selection.asked = append(b.selection.asked, c)
		c.begin(b, now.Add(answerWait), func(time.Time) {
			b.settleChange(c, fmt.Errorf("%w: no answer from %s within %v, so the outcome is not known; ask again", ptt.ErrUnavailable, user, answerWait))
		})
		b.onNet.SelectFor(now, user, group, func(_ time.Time, err error) {
			if err != nil && slices.Contains(b.selection.asked, c) {
				b.settleChange(c, err)
			}
		})
		return nil
	})
	if err != nil {
		return err
	}
	return c.wait(ctx)
}

// SelectionAnswered also tells of an answer that comes after the wait for it.
func (o observer) SelectionAnswered(user ptt.UserID, group ptt.GroupID, changed bool) {
	var err error
	if !changed {
		err = fmt.Errorf("%w: the device of %s has not selected the group; its user may not be a member", ptt.ErrWrongState, user)
	}
	for _, c := range o.selection.asked {
		if (core.CallList{c.user}).Admits(user, ptt.PriorityNormal) && (group == "" || group == c.group) {
			o.settleChange(c, err)
			return
		}
	}
	o.tellOfChange(user, group, err)
}

func (b *Board) settleChange(c *remoteChange, err error) {
	b.selection.asked = slices.DeleteFunc(b.selection.asked, func(other *remoteChange) bool { return other == c })
	b.tellOfChange(c.user, c.group, err)
	c.finish(err)
}

func (b *Board) tellOfChange(user ptt.UserID, group ptt.GroupID, err error) {
	notice := core.Notice{Network: ptt.OnNetwork, Kind: ptt.NoticeSelectedFor, Group: group, User: user, Err: err}
	if err != nil {
		notice.Kind = ptt.NoticeNotSelectedFor
	}
	observer{b}.Notice(notice)
}
