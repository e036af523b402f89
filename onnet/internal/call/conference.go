package call

import (
	"errors"
	"time"

	"github.com/mcptt-go/mcptt/internal/core"
	"github.com/mcptt-go/mcptt/onnet/internal/request"
	"github.com/mcptt-go/mcptt/ptt"
)

// attendAfter is the least time from a call's start to asking who is in it, and half of
// the most. The first word is then on its way, the members have come, so that one NOTIFY
// has them all, and they do not all ask at once.
const attendAfter = time.Second

// The lists of calls for which the server is not asked.
var (
	notAsked   = &core.Conference{Err: errors.New("the server is not asked, since participants is false for this user or group")}
	noList     = &core.Conference{Err: errors.New("a broadcast has no list")}
	noIdentity = &core.Conference{Err: errors.New("the server has given the call no session identity to ask at")}
)

// attendance is a leg's subscription to who is in its call (10.1.3).
type attendance struct {
	// alarm is nil until the leg is first about to ask, and leave while it is not asking.
	alarm *core.Alarm
	leave func()
}

// reviewAttendance follows the start of the call, its Connect, and a change of settings.
func (l *leg) reviewAttendance(now time.Time) {
	a := &l.attendance
	switch {
	case !l.is(active) || l.status.Kind == ptt.KindPrivate:
	case !l.profile.AsksParticipants(ptt.GroupID(l.status.Target)):
		l.stopAttending()
		l.showConference(notAsked)
	case a.leave == nil:
		if a.alarm == nil {
			a.alarm = l.Run.NewAlarm(l.attend)
		}
		a.alarm.Set(now.Add(request.Between(attendAfter, 2*attendAfter)))
	}
}

func (l *leg) attend(now time.Time) {
	switch identity := l.SessionIdentity(); {
	case l.status.Kind == ptt.KindBroadcast: // which a Connect does not tell
		l.showConference(noList)
	case identity == "":
		l.showConference(noIdentity)
	default:
		l.showConference(nil)
		l.attendance.leave = l.Account.Attend(now, identity, ptt.GroupID(l.status.Target), l.showConference)
	}
}

func (l *leg) stopAttending() {
	a := &l.attendance
	if a.alarm != nil {
		a.alarm.Stop()
	}
	if a.leave != nil {
		a.leave()
		a.leave = nil
	}
}

func (l *leg) showConference(conference *core.Conference) {
	if conference != l.status.Conference {
		l.status.Conference = conference
		l.changed()
	}
}
