package rest

import (
	"fmt"
	"net/http"
	"net/netip"
	"slices"
	"sync"

	"github.com/mcptt-go/mcptt"
)

const (
	traceMessages = 2048
	traceBytes    = 2 << 20
)

// trace keeps the latest message events, oldest first. The client has already
// taken the secrets out of them.
type trace struct {
	mu     sync.Mutex
	events []mcptt.Event
	bytes  int
}

func (t *trace) add(e mcptt.Event) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.events = append(t.events, e)
	t.bytes += len(e.Message.Wire)
	for len(t.events) > traceMessages || t.bytes > traceBytes {
		t.bytes -= len(t.events[0].Message.Wire)
		t.events[0] = mcptt.Event{}
		t.events = t.events[1:]
	}
}

func (t *trace) snapshot() []mcptt.Event {
	t.mu.Lock()
	defer t.mu.Unlock()
	return slices.Clone(t.events)
}

func (a *API) capture(r *request) (reply, error) {
	a.log.Info("trace read", "by", r.who())
	r.Response().Header().Set("Content-Disposition", `attachment; filename="trace.pcapng"`)
	_ = r.Blob(http.StatusOK, "application/x-pcapng", captureFile(a.trace.snapshot()))
	return reply{}, nil
}

// Each packet is a Wireshark "exported PDU", which names its own dissector. SIP
// and floor control use any port, and SIP may have come by TCP or TLS, so
// made-up UDP headers would be both untrue and often misread.
const (
	linkTypeUpperPDU = 252

	tagEnd             = 0
	tagDissector       = 12
	tagIPv4Source      = 20
	tagIPv4Destination = 21
	tagIPv6Source      = 22
	tagIPv6Destination = 23
	tagSourcePort      = 25
	tagDestinationPort = 26
)

func captureFile(events []mcptt.Event) []byte {
	file := pcapngHeader(linkTypeUpperPDU)
	for _, e := range events {
		verb := "received"
		if e.Message.Sent {
			verb = "sent"
		}
		comment := fmt.Sprintf("%s %s %s, %s-network", verb, e.Message.Protocol, clip(e.Message.Name), e.Network)
		file = appendPacket(file, e.Time, exportedPDU(e.Message), comment)
	}
	return file
}

func exportedPDU(m *mcptt.Message) []byte {
	from, to := endpoints(m)
	dissector, payload := "rtcp", m.Wire
	switch m.Protocol {
	case mcptt.SIP:
		dissector = "sip"
	case mcptt.MONP:
		// Wireshark has no MONP of its own, and plug-ins find it by its UDP port.
		const headerSize, noChecksum = 8, 0
		var header []byte
		for _, field := range []uint16{from.Port(), to.Port(), uint16(headerSize + len(m.Wire)), noChecksum} {
			header = bigEndian.AppendUint16(header, field)
		}
		dissector, payload = "udp", slices.Concat(header, m.Wire)
	}
	var sourceTag, destinationTag uint16 = tagIPv4Source, tagIPv4Destination
	if from.Addr().Is6() {
		sourceTag = tagIPv6Source
	}
	if to.Addr().Is6() {
		destinationTag = tagIPv6Destination
	}
	// Unlike an option's, a tag's length counts its padding.
	pdu := appendOption(nil, tagDissector, padded([]byte(dissector)))
	pdu = appendOption(pdu, sourceTag, from.Addr().AsSlice())
	pdu = appendOption(pdu, destinationTag, to.Addr().AsSlice())
	pdu = appendOption(pdu, tagSourcePort, bigEndian.AppendUint32(nil, uint32(from.Port())))
	pdu = appendOption(pdu, tagDestinationPort, bigEndian.AppendUint32(nil, uint32(to.Port())))
	return append(appendOption(pdu, tagEnd, nil), payload...)
}

// endpoints gives 0.0.0.0 for an address that the client does not know.
func endpoints(m *mcptt.Message) (from, to netip.AddrPort) {
	known := func(a netip.AddrPort) netip.AddrPort {
		if !a.IsValid() {
			return netip.AddrPortFrom(netip.IPv4Unspecified(), a.Port())
		}
		return netip.AddrPortFrom(a.Addr().Unmap(), a.Port())
	}
	if m.Sent {
		return known(m.Local), known(m.Remote)
	}
	return known(m.Remote), known(m.Local)
}
