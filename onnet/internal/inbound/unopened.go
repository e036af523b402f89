package inbound

import (
	"fmt"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/mcptt-go/mcptt/internal/core"
	"github.com/mcptt-go/mcptt/internal/sip/sipsec"
	"github.com/mcptt-go/mcptt/internal/sip/sipua"
	"github.com/mcptt-go/mcptt/onnet/internal/request"
	"github.com/mcptt-go/mcptt/ptt"
)

// BadlyProtected reports that the request has been refused for its protection.
func (x *Exchange) BadlyProtected() bool {
	_, is := sipsec.WarningFor(x.Unread)
	return is
}

// costs names what the user may have missed by the refusal of a request.
var costs = map[sip.RequestMethod]string{
	sip.INVITE: "a call, or a change to one,", sip.UPDATE: "a change to a call", sip.INFO: "news of a call", sip.MESSAGE: "an alert or another message",
}

// refuseProtection returns the 403 for a request whose XML did not open (TS 24.379 6.6.2.4.2,
// 6.6.3.4.2). A BYE or a NOTIFY gets that at once and then goes on without its body, since
// what its headers say holds whatever we answer.
func (s *Server) refuseProtection(x *Exchange, err error, warning sipua.Warning) *sipua.Response {
	if x.Unread = err; x.Unopened == nil { // with no key, the guard has let it pass
		s.Report.Dropped(ptt.DropXMLDecryption)
	}
	s.Run.Do(func(now time.Time) {
		if cost := costs[x.Method]; cost != "" {
			s.Report.Notice(core.Notice{Kind: ptt.NoticeWarning, Err: fmt.Errorf("%s from the server was refused: %w", cost, err)})
		}
		s.Refused(now, x)
	})
	refusal := warned(sip.StatusForbidden, s.Agent.Address(), request.Warning(warning.Code), warning.Text)
	if x.Method != sip.BYE && x.Method != sip.NOTIFY {
		return &refusal
	}
	x.Answer(refusal)
	return nil
}
