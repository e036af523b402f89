// Package plane is the media plane of one dialog: a socket each for voice, its
// reports and control, with ICE and keep-alives on each.
package plane

import (
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"sync/atomic"
	"time"

	"github.com/mcptt-go/mcptt/floor/mbcp"
	"github.com/mcptt-go/mcptt/internal/core"
	"github.com/mcptt-go/mcptt/internal/sip/sessiondesc"
	"github.com/mcptt-go/mcptt/media"
	"github.com/mcptt-go/mcptt/onnet/internal/report"
	"github.com/mcptt-go/mcptt/onnet/internal/task"
	"github.com/mcptt-go/mcptt/ptt"
	"github.com/mcptt-go/mcptt/transport"
)

// Receiver is the dialog that a plane serves. Its methods run on the loop.
type Receiver interface {
	// Described reports whether the peer's SDP has said whom to believe. Until then
	// control packets are kept for ReplayEarly.
	Described() bool
	// Control takes a message from the peer. One that was not expected is counted.
	Control(now time.Time, message mbcp.Message) (expected bool)
	// Protects reports whether the settings have a message under the client-server key.
	// For the zero message it answers for the present call, or for the time between calls.
	Protects(message mbcp.Message) bool
	// Remapped says that the peer sees one of the sockets at another address than before.
	Remapped(now time.Time)
}

// Config is what a Plane is handed.
type Config struct {
	Run     *task.Runner
	Report  *report.Reporter
	Network transport.Network
	Address netip.Addr
	Ports   Ports
	// Outside gives our address beyond a NAT, or the zero value if none is known.
	Outside func() netip.Addr
	Keying  Keying
}

// Plane is three open sockets. Its methods run on the loop, unless they say otherwise.
type Plane struct {
	loop                    *core.Loop
	report                  *report.Reporter
	audio, reports, control socket
	ssrc                    media.SSRC
	// askedSSRC is our mc_floor_ssrc, and givenSSRC the peer's, or else ssrc.
	askedSSRC, givenSSRC media.SSRC
	keying               Keying
	// callControlSealed is set if the latest Connect or Disconnect was protected.
	callControlSealed bool
	ice               iceAgent
	keepAlive         keepAlive
	outside           func() netip.Addr
	// held is set while the peer takes no voice, and unaddressed while it has said so
	// by c=0.0.0.0, and so takes no reports either (RFC 3264 8.4).
	held        atomic.Bool
	unaddressed bool
	// lastHeader is the start of the latest RTP packet that we sent.
	lastHeader atomic.Uint64
	// voice is set during a call. Voice packets read it without entering the loop.
	voice atomic.Pointer[voice]

	// receiver is nil once the plane is closed.
	receiver Receiver
	early    []packet
}

type voice struct {
	stream *media.Stream
	admit  func(media.SSRC) bool
}

// Open binds the sockets and starts to read them.
func Open(config Config, receiver Receiver) (*Plane, error) {
	p := &Plane{loop: config.Run.Loop(), report: config.Report, outside: config.Outside, receiver: receiver, ssrc: 1 + rand.N[media.SSRC](1<<32-1)}
	p.takeKeying(config.Keying)
	if err := p.bind(config.Network, config.Address, config.Ports); err != nil {
		return nil, fmt.Errorf("no ports for media (see onnet.media_ports, and the limit on open files): %w", err)
	}
	p.ice.init(p)
	p.keepAlive.init(p, config.Run)
	config.Run.Go(func() { p.read(&p.audio, maxVoiceDatagram, p.receiveVoice) })
	config.Run.Go(func() { p.read(&p.reports, maxReportDatagram, p.receiveReport) })
	config.Run.Go(func() { p.read(&p.control, maxControlDatagram, p.receiveControl) })
	return p, nil
}

// HandOver gives the plane to the dialog of an INVITE with Replaces.
func (p *Plane) HandOver(receiver Receiver) { p.receiver = receiver }

// Close closes the sockets, which ends their readers.
func (p *Plane) Close() {
	p.receiver, p.early = nil, nil
	p.ice.alarm.Stop()
	p.keepAlive.stop()
	for _, s := range p.sockets() {
		s.close()
	}
}

func (p *Plane) closed() bool { return p.receiver == nil }

// The places in sockets.
const (
	voicePort = iota
	reportPort
	controlPort
)

func (p *Plane) sockets() [3]*socket { return [...]*socket{&p.audio, &p.reports, &p.control} }

// SSRC is the one that we send under, where the peer names no other.
func (p *Plane) SSRC() media.SSRC { return p.ssrc }

// Local returns what our SDP says of the plane.
func (p *Plane) Local() sessiondesc.Local {
	ours := p.ice.ours.Load().present
	return sessiondesc.Local{
		Address: p.audio.local.Addr(), Outside: p.outside(),
		AudioPort: p.audio.local.Port(), RTCPPort: p.reports.local.Port(), ControlPort: p.control.local.Port(),
		Floor: sessiondesc.Floor{FloorSSRC: &p.askedSSRC},
		Ufrag: ours.ufrag, Password: ours.password,
	}
}

// translated reports a sign of a NAT on the way to the peer. Where the host registers,
// and the peer has no ICE, there is only a private address that talks to a public one.
func (p *Plane) translated() bool {
	mapped, peer := p.ice.pairs[voicePort].mapped, p.audio.remote.Load()
	if mapped.IsValid() {
		return mapped != p.audio.local
	}
	return p.outside().IsValid() || peer != nil && p.audio.local.Addr().IsPrivate() && !peer.Addr().IsPrivate()
}

// ParseSDP is sessiondesc.Read. It also refuses media that sockets at our address could never exchange with
// the peer, which would leave a session ready and deaf. It may run off the loop.
func ParseSDP(text []byte, local netip.Addr) (*sessiondesc.Description, error) {
	remote, err := sessiondesc.Read(text)
	if err != nil {
		return nil, err
	}
	for _, ip := range [...]netip.Addr{remote.Audio.Addr.Addr(), remote.Control.Addr.Addr()} {
		if ip.IsValid() && !ip.IsUnspecified() && (ip.IsMulticast() || ip.Is4() != local.Is4()) {
			return nil, fmt.Errorf("%w: %s is not a unicast address of the same IP version as onnet.listen", sessiondesc.ErrNotAcceptable, ip)
		}
	}
	return remote, nil
}

// Connect points the sockets at the peer's description. offered says that the
// offer was ours.
func (p *Plane) Connect(now time.Time, remote *sessiondesc.Description, offered bool) {
	moved := false
	for i, address := range [...]netip.AddrPort{remote.Audio.Addr, remote.Audio.RTCPAddr(), remote.Control.Addr} {
		switch s := p.sockets()[i]; {
		case address.Port() == 0:
			s.remote.Store(nil)
		case !address.Addr().IsUnspecified(): // on hold, the mappings to the old one are kept
			before := s.remote.Swap(&address)
			moved = moved || before == nil || *before != address
		}
	}
	if given := remote.Control.Floor.FloorSSRC; given != nil && *given != 0 {
		p.givenSSRC = *given
	}
	p.unaddressed = remote.Audio.Addr.Addr().IsUnspecified()
	p.held.Store(!remote.Audio.Receives())
	p.ice.connect(now, remote, offered, moved)
	if moved || p.translated() { // a gateway may latch anew after each offer
		p.keepAlive.open(now)
	}
}

// Reopen sends first on every port again.
func (p *Plane) Reopen(now time.Time) {
	p.ice.recheck(now)
	p.keepAlive.open(now)
}

// Held reports that the peer takes no voice. It may be called from anywhere.
func (p *Plane) Held() bool { return p.held.Load() }

// StartVoice gives voice and its reports to a stream. admit runs off the loop for
// each voice packet, and says whether to play it.
func (p *Plane) StartVoice(now time.Time, stream *media.Stream, admit func(media.SSRC) bool) {
	if p.voice.Store(&voice{stream, admit}); p.translated() {
		p.keepAlive.round(now)
	}
}

// StopVoice has them dropped again.
func (p *Plane) StopVoice() { p.voice.Store(nil) }

// SendVoice sends an RTP packet, unless the peer takes none. It may be called from anywhere.
func (p *Plane) SendVoice(datagram []byte) error {
	if p.Held() {
		return nil // the watch tells the talker
	}
	p.lastHeader.Store(binary.BigEndian.Uint64(datagram))
	return p.audio.send(datagram)
}

// SendReport sends an RTCP packet about the voice.
func (p *Plane) SendReport(datagram []byte) error {
	if p.unaddressed {
		return errNoPeer
	}
	return p.reports.send(datagram)
}

// SendControl sends a message of media plane control, and counts a failure.
func (p *Plane) SendControl(message mbcp.Message) {
	wire, err := message.MarshalBinary()
	datagram := wire
	if err == nil {
		datagram, err = p.seal(message.Type, wire)
	}
	if err == nil {
		err = p.control.send(datagram)
	}
	if err != nil {
		p.report.Dropped(ptt.DropSendFailed)
		return
	}
	p.report.Control(message.Type, true, p.control.local, *p.control.remote.Load(), wire)
}
