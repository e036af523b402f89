package call

import (
	"github.com/mcptt-go/mcptt/internal/core"
	"github.com/mcptt-go/mcptt/internal/sip/sipbody"
	"github.com/mcptt-go/mcptt/ptt"
)

// reportGroup follows the server's word on the priority of a group's call, which is the
// group's own and outlives the call (6.3.3.1.16). by may be empty.
func (l *leg) reportGroup(by ptt.UserID) {
	if kind := l.status.Kind; kind == ptt.KindGroup || kind == ptt.KindChat {
		l.Report.Group(core.GroupNews{Group: ptt.GroupID(l.status.Target), User: by, Priority: l.priority.Current()})
	}
}

// reportIndicated does so for mcptt-info, unless that leaves the priority unsaid.
func (l *leg) reportIndicated(info *sipbody.Info) {
	if info.Emergency != sipbody.Absent || info.ImminentPeril != sipbody.Absent {
		l.reportGroup(info.CallingUser)
	}
}

// reportStart does so for a priority call that is up, which the server need not say in words.
func (l *leg) reportStart() {
	if l.priority.Current() != ptt.PriorityNormal {
		l.reportGroup(l.status.Caller)
	}
}
