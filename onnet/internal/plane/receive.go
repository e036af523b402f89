package plane

import (
	"errors"
	"net"
	"slices"
	"time"

	"github.com/pion/stun/v3"

	"github.com/mcptt-go/mcptt/floor/mbcp"
	"github.com/mcptt-go/mcptt/media"
	"github.com/mcptt-go/mcptt/ptt"
)

const (
	// Longer datagrams are cut short, and so dropped as malformed. Voice has room
	// for 240 ms of G.711, and control for a Connect with an I_MESSAGE.
	maxVoiceDatagram   = 2048
	maxReportDatagram  = 1536
	maxControlDatagram = 3072
	// maxEarlyPackets bounds the control packets kept from before the SDP answer.
	maxEarlyPackets = 8
)

func (p *Plane) read(s *socket, size int, receive func(packet)) {
	buffer := make([]byte, size)
	for {
		n, source, err := s.conn.ReadFromUDPAddrPort(buffer)
		switch {
		case errors.Is(err, net.ErrClosed):
			return
		case err != nil: // such as an ICMP error, on Windows
			time.Sleep(time.Millisecond)
		case isOpener(buffer[:n]):
		case buffer[0] < 4 && stun.IsMessage(buffer[:n]): // RFC 7983
			p.ice.receive(s, packet{buffer[:n], source})
		default:
			receive(packet{buffer[:n], source})
		}
	}
}

// voiceFor returns nil, and counts the packet, if it belongs to no call.
func (p *Plane) voiceFor(s *socket, in packet) *voice {
	v := p.voice.Load()
	switch {
	case s.remote.Load() != nil && !s.isPeer(in.source):
		p.report.Dropped(ptt.DropWrongSource)
	case v == nil || !s.isPeer(in.source):
		p.report.Dropped(ptt.DropUnexpected)
	default:
		return v
	}
	return nil
}

func (p *Plane) receiveVoice(in packet) {
	if v := p.voiceFor(&p.audio, in); v != nil {
		p.count(v.stream.Receive(in.data, v.admit))
	}
}

func (p *Plane) receiveReport(in packet) {
	if v := p.voiceFor(&p.reports, in); v != nil {
		p.count(v.stream.ReceiveReport(in.data))
	}
}

func (p *Plane) count(err error) {
	switch {
	case err == nil:
	case errors.Is(err, media.ErrUnauthentic):
		p.report.Dropped(ptt.DropUnauthentic)
	case errors.Is(err, mbcp.ErrUnknownType):
		p.report.Dropped(ptt.DropUnknown)
	default:
		p.report.Dropped(ptt.DropMalformed)
	}
}

// receiveControl answers on the goroutine that read the packet.
func (p *Plane) receiveControl(in packet) {
	p.loop.Do(func(now time.Time) { p.handleControl(now, in) })
}

func (p *Plane) handleControl(now time.Time, in packet) {
	switch {
	case p.closed():
		return
	case !p.receiver.Described(): // it has overtaken the answer, which says whom to believe
		if len(p.early) == maxEarlyPackets {
			p.early = slices.Delete(p.early, 0, 1)
			p.report.Dropped(ptt.DropOverLimit)
		}
		p.early = append(p.early, packet{slices.Clone(in.data), in.source})
		return
	case !p.control.isPeer(in.source):
		p.report.Dropped(ptt.DropWrongSource)
		return
	}
	data, sealed := p.unseal(now, in.data)
	for len(data) > 0 && !p.closed() {
		message, rest, err := p.parseControl(data)
		wire := data[:len(data)-len(rest)]
		if data = rest; err != nil {
			p.count(err)
			continue
		}
		if !p.admits(now, message, sealed) {
			continue
		}
		p.report.Control(message.Type, false, p.control.local, in.source, wire)
		if !p.receiver.Control(now, message) {
			p.report.Dropped(ptt.DropUnexpected)
		}
	}
}

// parseControl reads the first control message of a datagram, and counts its lapse.
func (p *Plane) parseControl(data []byte) (message mbcp.Message, rest []byte, err error) {
	message, lapsed, rest, err := mbcp.ParseTolerant(data)
	if lapsed {
		p.report.Tolerated(ptt.LapseControl)
	}
	return message, rest, err
}

// ReplayEarly handles what came before the peer was described.
func (p *Plane) ReplayEarly(now time.Time) {
	early := p.early
	p.early = nil
	for _, in := range early {
		p.handleControl(now, in)
	}
}
