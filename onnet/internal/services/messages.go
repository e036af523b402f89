package services

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/mcptt-go/mcptt/internal/core"
	"github.com/mcptt-go/mcptt/internal/sip/sipbody"
	"github.com/mcptt-go/mcptt/internal/sip/sipua"
	"github.com/mcptt-go/mcptt/onnet/internal/inbound"
	"github.com/mcptt-go/mcptt/onnet/internal/report"
	"github.com/mcptt-go/mcptt/onnet/internal/request"
	"github.com/mcptt-go/mcptt/ptt"
)

// Handler answers a MESSAGE.
type Handler func(now time.Time, x *inbound.Exchange)

// Messages gives each MESSAGE to the service that it is for, and refuses the rest.
// It is used on the loop.
type Messages struct {
	report   *report.Reporter
	servers  []string
	handlers map[sipbody.Service]Handler
}

// Init prepares it in place. servers are the server's public service identities.
func (m *Messages) Init(reporter *report.Reporter, servers ...string) {
	m.report, m.servers, m.handlers = reporter, servers, map[sipbody.Service]Handler{}
}

// Handle names the handler of a service.
func (m *Messages) Handle(service sipbody.Service, handler Handler) { m.handlers[service] = handler }

// Receive answers a MESSAGE, which means inside a dialog what it does outside.
func (m *Messages) Receive(now time.Time, x *inbound.Exchange) {
	info := x.Parts.Info
	switch handler := m.handlers[x.Parts.Service()]; {
	case handler != nil:
		handler(now, x)
	case info.Named() != "":
		x.Answer(sipua.Response{Status: sip.StatusNotAcceptableHere, Reason: "Unknown Request Type"})
		m.refused(info, string(info.Named()))
	default:
		x.Reply(sip.StatusUnsupportedMediaType, sipua.Header("Accept", sipbody.TypeInfo))
		if info != nil && x.Parts.Skipped != "" {
			m.refused(info, x.Parts.Skipped)
		}
	}
}

// refused tells the user, whom the sender may be trying to reach.
func (m *Messages) refused(info *sipbody.Info, service string) {
	err := fmt.Errorf("a message from %s was refused: %q is not supported",
		request.PeerText(cmp.Or(string(info.CallingUser), "the server")), request.PeerText(service))
	m.report.Notice(core.Notice{Kind: ptt.NoticeWarning, User: info.CallingUser, Err: err})
}

// FromServer reports whether the server itself sent a request, and not another
// user of the same SIP core.
func (m *Messages) FromServer(x *inbound.Exchange) bool {
	return sipua.ToTag(x) != "" || SentAs(x, m.servers...) != "" // all our dialogs are with the server
}

// SentAs returns the one of identities that a request comes from, or "". It goes by
// P-Asserted-Identity, or by From where the SIP core asserts none.
func SentAs(x *inbound.Exchange, identities ...string) string {
	senders := sipua.List(x, "P-Asserted-Identity")
	if len(senders) == 0 {
		senders = []string{sipua.Value(x, "From")}
	}
	for _, identity := range identities {
		if slices.ContainsFunc(senders, func(sender string) bool {
			return identity != "" && sipua.SameAddress(sipua.AddressURI(sender), identity)
		}) {
			return identity
		}
	}
	return ""
}
