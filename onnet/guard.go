package onnet

import (
	"errors"
	"sync/atomic"
	"time"

	"github.com/mcptt-go/mcptt/internal/crypto/csk"
	"github.com/mcptt-go/mcptt/internal/sip/sipsec"
	"github.com/mcptt-go/mcptt/onnet/internal/inbound"
	"github.com/mcptt-go/mcptt/onnet/internal/report"
	"github.com/mcptt-go/mcptt/ptt"
)

// guard is the client's side of a sipsec.Layer, which calls it off the loop.
type guard struct {
	keys     *csk.Holder
	report   *report.Reporter
	settings atomic.Pointer[Protection]
}

func (g *guard) Terms(string, bool) sipsec.Terms {
	settings := g.settings.Load()
	return sipsec.Terms{Level: sipsec.Level{Confidentiality: settings.Confidentiality, Integrity: settings.Integrity}, Keys: g.keys}
}

func (g *guard) Upload(key *csk.Key) []byte {
	if key.Downloaded {
		return nil
	}
	return csk.Encode(key.Message, g.settings.Load().MIKEYEncoding == MIKEYBase64)
}

func (g *guard) Opened(opened sipsec.Opened, err error) {
	switch {
	case errors.Is(err, sipsec.ErrIntegrity):
		g.report.Dropped(ptt.DropXMLIntegrity)
	case errors.Is(err, sipsec.ErrDecrypt):
		g.report.Dropped(ptt.DropXMLDecryption)
	case opened.Exposed:
		g.report.Tolerated(ptt.LapseClearXML)
	}
}

// wireGuard puts the layer at the edge, before anything is sent or served.
func (p *plugin) wireGuard(config Config) {
	p.guard.keys, p.guard.report = &p.csk, p.server.Report
	p.guard.settings.Store(&config.Protect)
	p.server.Agent.Guard = sipsec.Layer{End: &p.guard}
	p.recovery.Account, p.recovery.Keys, p.recovery.Notice = &p.account, &p.csk, p.server.Report.Notice
	p.server.Refused = func(now time.Time, x *inbound.Exchange) {
		p.calls.Sessions.Unopened(now, x)
		p.account.WishKey(now) // the server may be using one that we do not hold
	}
}
