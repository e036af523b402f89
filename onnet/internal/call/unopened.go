package call

import (
	"errors"
	"time"

	"github.com/mcptt-go/mcptt/floor/mbcp"
	"github.com/mcptt-go/mcptt/internal/sip/sipsec"
	"github.com/mcptt-go/mcptt/onnet/internal/inbound"
)

// unopened is a session's re-INVITE that was refused for its protection. A Connect may be
// on its heels, and says too little of the call to start it (TS 24.380 9.2.2.3.2).
type unopened struct {
	reason mbcp.ReasonCode
	until  time.Time
}

// Unopened takes a request that was refused for its protection.
func (p *Pool) Unopened(now time.Time, x *inbound.Exchange) {
	reason := mbcp.DecryptionFailed
	if errors.Is(x.Unread, sipsec.ErrIntegrity) {
		reason = mbcp.IntegrityCheckFailed
	}
	for _, s := range p.sessions {
		if x.IsInvite() && s.Matches(x) {
			s.unopened = unopened{reason, now.Add(stragglerWindow)}
		}
	}
}
