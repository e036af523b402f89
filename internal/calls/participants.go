package calls

import (
	"cmp"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/mcptt-go/mcptt/internal/core"
	"github.com/mcptt-go/mcptt/media"
	"github.com/mcptt-go/mcptt/ptt"
)

// company is what a call knows of who is in it.
type company struct {
	heard map[ptt.UserID]hearing
	// overflowed is set once somebody has been forgotten for want of room.
	overflowed bool
	// news counts the changes of heard, other than of a time.
	news int
	// told is what the last event was made from.
	told companyBasis
}

// hearing is when a user last called, answered or talked on each network.
type hearing struct {
	at    perNetwork[time.Time]
	alias ptt.AliasID
}

func (h hearing) latest() time.Time { return slices.MaxFunc(h.at[:], time.Time.Compare) }

func (h hearing) on() ptt.Networks {
	return ptt.Networks{On: !h.at.of(ptt.OnNetwork).IsZero(), Off: !h.at.of(ptt.OffNetwork).IsZero()}
}

// onlyOnSidelink allows for a leg that lags behind the other.
func (h hearing) onlyOnSidelink() bool {
	return h.at.of(ptt.OffNetwork).Sub(*h.at.of(ptt.OnNetwork)) > media.MaxBacklog
}

// companyBasis is cheap to compare, as every input of a call does.
type companyBasis struct {
	conference *core.Conference
	on, off    bool
	cutOff     bool
	news       int
}

// Participants returns who is known to be in a live call.
func (b *Board) Participants(id ptt.CallID) (list ptt.Participants, err error) {
	b.loop.Do(func(time.Time) {
		var k *call
		if k, err = b.liveCall(id); err == nil {
			list = k.participants()
		}
	})
	return list, err
}

// hear takes a user who has shown on a leg that they are in the call.
func (k *call) hear(now time.Time, l *leg, user ptt.UserID) {
	c, s := &k.company, &l.status
	if user == "" || user == k.board.profile.User {
		return
	}
	before, known := c.heard[user]
	if !known && len(c.heard) == core.MaxParticipants {
		delete(c.heard, slices.MinFunc(slices.Sorted(maps.Keys(c.heard)), func(a, b ptt.UserID) int {
			return c.heard[a].latest().Compare(c.heard[b].latest())
		}))
		c.overflowed = true
	}
	h := before
	switch *h.at.of(s.Network) = now; {
	case s.Network == ptt.OffNetwork:
	case s.Floor.Talker == user:
		h.alias = s.Floor.TalkerAlias
	case s.Caller == user:
		h.alias = s.CallerAlias
	}
	if h.on() != before.on() || h.alias != before.alias {
		c.news++
	}
	if c.heard == nil {
		c.heard = map[ptt.UserID]hearing{}
	}
	c.heard[user] = h
}

func (k *call) conference() *core.Conference {
	if !k.on.is(ptt.Active) {
		return nil
	}
	return k.on.status.Conference
}

// cutOff reports that a change of the server's list would not have come.
func (k *call) cutOff() bool {
	return k.conference() != nil && (!k.board.server.Reachable || k.board.server.Stalled)
}

// reviewCompany tells the readers if the list has changed.
func (k *call) reviewCompany(now time.Time) {
	c, conference := &k.company, k.conference()
	if k.shown.State != ptt.Active {
		return
	}
	if k.shown.Kind == ptt.KindPrivate && c.heard == nil {
		k.hear(now, k.lead(), ptt.UserID(k.shown.Target))
	}
	if conference != c.told.conference && conference != nil && conference.Err == nil && !conference.Truncated {
		c.forgetLeavers(conference)
	}
	basis := companyBasis{conference, k.on.is(ptt.Active), k.off.is(ptt.Active), k.cutOff(), c.news}
	if basis == c.told {
		return
	}
	if c.told = basis; k.board.events.Wanted(ptt.EventParticipants) {
		k.emit(ptt.Event{Type: ptt.EventParticipants, Participants: new(k.participants())})
	}
}

// forgetLeavers trusts a whole list over what was heard, except of those who were last
// heard on the sidelink alone.
func (c *company) forgetLeavers(conference *core.Conference) {
	maps.DeleteFunc(c.heard, func(user ptt.UserID, h hearing) bool {
		_, listed := slices.BinarySearch(conference.Users, user)
		return !listed && !h.onlyOnSidelink()
	})
}

func (k *call) participants() ptt.Participants {
	self, conference := k.board.profile.User, cmp.Or(k.conference(), &core.Conference{})
	list := ptt.Participants{
		FromServer: k.conference() != nil && conference.Err == nil && !k.cutOff(), Truncated: conference.Truncated || k.company.overflowed,
	}
	users := slices.AppendSeq(slices.Clone(conference.Users), maps.Keys(k.company.heard))
	slices.Sort(users)
	users = slices.DeleteFunc(slices.Compact(users), func(user ptt.UserID) bool { return user == self })
	for _, user := range slices.Insert(users, 0, self) {
		h := k.company.heard[user]
		_, listed := slices.BinarySearch(conference.Users, user)
		list.Users = append(list.Users, ptt.Participant{
			User: user, Own: user == self, Alias: h.alias, Listed: listed, HeardOn: h.on(), HeardAt: h.latest(),
		})
	}
	list.Detail = strings.Join(k.gaps(list.Truncated), "; ")
	list.Complete = list.Detail == ""
	return list
}

// gaps says why somebody may be missing from the list.
func (k *call) gaps(truncated bool) (gaps []string) {
	if k.shown.State != ptt.Active {
		return []string{"the call is not up yet"}
	}
	if k.shown.Kind == ptt.KindPrivate {
		return nil
	}
	switch conference := k.conference(); {
	case k.on == nil:
	case conference == nil:
		gaps = append(gaps, "the server's list has yet to come")
	case conference.Err != nil:
		gaps = append(gaps, conference.Err.Error())
	case k.cutOff():
		gaps = append(gaps, "the server's list may be out of date, since the server does not answer")
	}
	if truncated {
		gaps = append(gaps, "the call has more users than are listed")
	}
	if k.off != nil {
		gaps = append(gaps, "on the sidelink only those who were heard are known")
	}
	return gaps
}
