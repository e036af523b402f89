package rest

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"io"
	"net/http"
	"net/netip"
	"slices"
	"sync"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"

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
	var file bytes.Buffer
	if err := writeCapture(&file, a.trace.snapshot()); err != nil {
		return reply{}, err
	}
	a.log.Info("trace read", "by", r.who())
	r.Response().Header().Set("Content-Disposition", `attachment; filename="trace.pcapng"`)
	_ = r.Blob(http.StatusOK, "application/x-pcapng", file.Bytes())
	return reply{}, nil
}

// Each packet is a Wireshark "exported PDU", which names its own dissector. SIP
// and floor control use any port, and SIP may have come by TCP or TLS, so
// made-up UDP headers would be both untrue and often misread.
const (
	linkTypeUpperPDU layers.LinkType = 252

	tagEnd             = 0
	tagDissector       = 12
	tagIPv4Source      = 20
	tagIPv4Destination = 21
	tagIPv6Source      = 22
	tagIPv6Destination = 23
	tagSourcePort      = 25
	tagDestinationPort = 26
)

func writeCapture(w io.Writer, events []mcptt.Event) error {
	file, err := pcapgo.NewNgWriterInterface(w,
		pcapgo.NgInterface{Name: "mcptt", LinkType: linkTypeUpperPDU, TimestampResolution: 9},
		pcapgo.NgWriterOptions{SectionInfo: pcapgo.NgSectionInfo{Application: "mcptt " + version}})
	if err != nil {
		return err
	}
	for _, e := range events {
		packet, err := exportedPDU(e.Message)
		if err != nil {
			return err
		}
		verb := "received"
		if e.Message.Sent {
			verb = "sent"
		}
		comment := fmt.Sprintf("%s %s %s, %s-network", verb, e.Message.Protocol, e.Message.Name, e.Network)
		info := gopacket.CaptureInfo{Timestamp: e.Time, CaptureLength: len(packet), Length: len(packet)}
		if err := file.WritePacketWithOptions(info, packet, pcapgo.NgPacketOptions{Comments: []string{comment}}); err != nil {
			return err
		}
	}
	return file.Flush()
}

func exportedPDU(m *mcptt.Message) ([]byte, error) {
	from, to := endpoints(m)
	dissector, payload := "rtcp", m.Wire
	switch m.Protocol {
	case mcptt.SIP:
		dissector = "sip"
	case mcptt.MONP:
		// Wireshark has no MONP of its own, and plug-ins find it by its UDP port.
		dissector = "udp"
		datagram := gopacket.NewSerializeBuffer()
		header := &layers.UDP{SrcPort: layers.UDPPort(from.Port()), DstPort: layers.UDPPort(to.Port())}
		err := gopacket.SerializeLayers(datagram, gopacket.SerializeOptions{FixLengths: true}, header, gopacket.Payload(m.Wire))
		if err != nil {
			return nil, err
		}
		payload = datagram.Bytes()
	}
	var sourceTag, destinationTag uint16 = tagIPv4Source, tagIPv4Destination
	if from.Addr().Is6() {
		sourceTag = tagIPv6Source
	}
	if to.Addr().Is6() {
		destinationTag = tagIPv6Destination
	}
	pdu := appendTag(nil, tagDissector, []byte(dissector))
	pdu = appendTag(pdu, sourceTag, from.Addr().AsSlice())
	pdu = appendTag(pdu, destinationTag, to.Addr().AsSlice())
	pdu = appendTag(pdu, tagSourcePort, binary.BigEndian.AppendUint32(nil, uint32(from.Port())))
	pdu = appendTag(pdu, tagDestinationPort, binary.BigEndian.AppendUint32(nil, uint32(to.Port())))
	return append(appendTag(pdu, tagEnd, nil), payload...), nil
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

// appendTag pads the value to four bytes; the length counts the padding.
func appendTag(pdu []byte, tag uint16, value []byte) []byte {
	padding := -len(value) & 3
	pdu = binary.BigEndian.AppendUint16(pdu, tag)
	pdu = binary.BigEndian.AppendUint16(pdu, uint16(len(value)+padding))
	return append(append(pdu, value...), make([]byte, padding)...)
}
