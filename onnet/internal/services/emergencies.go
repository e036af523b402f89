package services

import (
	"maps"
	"slices"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/mcptt-go/mcptt/internal/core"
	"github.com/mcptt-go/mcptt/internal/sip/sipbody"
	"github.com/mcptt-go/mcptt/onnet/internal/request"
	"github.com/mcptt-go/mcptt/ptt"
)

const (
	// messageTimeout is how long a MESSAGE that a user waits for may go unanswered.
	messageTimeout = 8 * time.Second
	// receiptWindow is how long a receipt that names no group is taken for that of a request.
	receiptWindow = 15 * time.Second
)

// emergencies is a group's emergency and imminent peril outside its call (TS 24.379
// 12.1.1.5, 10.1.6). It passes the server's word on, and is used on the loop.
type emergencies struct {
	config Config
	// asked has when each end was asked for whose receipt is to come.
	asked map[ptt.GroupID]time.Time
}

func (e *emergencies) init(config Config) { e.config, e.asked = config, map[ptt.GroupID]time.Time{} }

func (e *emergencies) end(now time.Time, clientID string, group ptt.GroupID, priority ptt.Priority, done func(time.Time, error)) {
	info := &sipbody.Info{RequestURI: ptt.Target(group), ClientID: clientID}
	if e.forgetOld(now); priority == ptt.PriorityEmergency {
		info.Emergency, e.asked[group] = sipbody.False, now
	} else {
		info.ImminentPeril = sipbody.False
	}
	e.config.ask(now, sipbody.Body{Info: info}, func(now time.Time, result request.Result) {
		done(now, result.Classed())
		switch {
		case result.Err == nil && priority == ptt.PriorityImminentPeril: // which has no receipt
			e.config.Report.Group(core.GroupNews{Group: group, Priority: priority, Over: true})
		case result.Err != nil && !result.TimedOut():
			delete(e.asked, group)
			if body, _ := request.ParseBody(result.Response); body.Info != nil {
				e.report(group, body.Info)
			}
		}
	})
}

func (e *emergencies) forgetOld(now time.Time) {
	maps.DeleteFunc(e.asked, func(_ ptt.GroupID, at time.Time) bool { return now.Sub(at) > receiptWindow })
}

// confirmed takes the receipt for an end.
func (e *emergencies) confirmed(now time.Time, info *sipbody.Info) {
	group := info.CallingGroup
	if e.forgetOld(now); group == "" && len(e.asked) == 1 {
		group = slices.Collect(maps.Keys(e.asked))[0]
	}
	if group == "" {
		e.config.Report.Dropped(ptt.DropNotOurs)
		return
	}
	delete(e.asked, group)
	e.config.Report.Group(core.GroupNews{Group: group, Priority: ptt.PriorityEmergency, Over: info.Emergency != sipbody.True})
}

// indicated takes the indicators of a MESSAGE about a group.
func (e *emergencies) indicated(group ptt.GroupID, info *sipbody.Info) {
	if info.Emergency == sipbody.Absent && info.ImminentPeril == sipbody.Absent {
		return
	}
	e.report(group, info)
	notice := core.Notice{Kind: ptt.NoticeGroupEmergency, Group: group, User: info.CallingUser}
	if info.Emergency == sipbody.False {
		notice.Kind = ptt.NoticeGroupEmergencyOver
	}
	if !e.config.Calls.Indicate(group, info) && info.Emergency != sipbody.Absent {
		e.config.Report.Notice(notice)
	}
}

func (e *emergencies) report(group ptt.GroupID, info *sipbody.Info) {
	tell := func(priority ptt.Priority, flag sipbody.Flag) {
		if flag != sipbody.Absent {
			e.config.Report.Group(core.GroupNews{Group: group, User: info.CallingUser, Priority: priority, Over: flag == sipbody.False})
		}
	}
	if tell(ptt.PriorityEmergency, info.Emergency); info.Emergency != sipbody.True {
		tell(ptt.PriorityImminentPeril, info.ImminentPeril)
	}
}

// ask sends one MESSAGE to the server. done may be called at once.
func (c *Config) ask(now time.Time, body sipbody.Body, done func(time.Time, request.Result)) {
	if !c.Account.Authorised() {
		done(now, request.Result{Err: c.Account.Unavailable()})
		return
	}
	c.Sender.SendWithin(messageTimeout, c.Sender.NewDialog(c.PSI, ""), request.ForService(sip.MESSAGE, body), func(now time.Time, result request.Result) {
		if result.Err != nil && (result.Silent() || result.Forgotten()) && c.Account.Authorised() {
			c.Account.Doubt(now, result)
		}
		done(now, result)
	})
}
