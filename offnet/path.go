package offnet

import (
	"errors"
	"math/rand/v2"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/mcptt-go/mcptt/internal/core"
	"github.com/mcptt-go/mcptt/media"
	"github.com/mcptt-go/mcptt/offnet/internal/device"
	"github.com/mcptt-go/mcptt/ptt"
)

// RTCP goes out only while there is voice to report on. Each report heard adds to
// the interval, which keeps a large group to about five a second (RFC 3550 6.2).
const (
	minReportInterval = 5 * time.Second
	maxReportInterval = 5 * time.Minute
	intervalPerReport = 200 * time.Millisecond
)

// path is the ports and the stream of one call. Voice passes through it off the
// loop, which hears only each packet's source.
type path struct {
	sidelink             *sidelink
	call                 *device.Call
	voice, report, floor *port
	// running is nil until the session starts, and after Close.
	running  atomic.Pointer[running]
	priority atomic.Uint32

	// reportDue is set while reportTimer runs.
	reportDue    atomic.Bool
	reportsHeard atomic.Int64
	mu           sync.Mutex
	reportTimer  *time.Timer
}

type running struct {
	device.Session
	stream *media.Stream
}

func (s *sidelink) newPath(call *device.Call, local device.Ports) (device.Path, error) {
	p := &path{sidelink: s, call: call}
	var err error
	listen := func(at netip.AddrPort, receive func(*running, core.Packet) error) (opened *port) {
		if err == nil && at.IsValid() {
			opened, err = s.listen(at, func(packet core.Packet) { p.deliver(packet, receive) })
		}
		return opened
	}
	p.voice = listen(local.Voice, p.receiveVoice)
	p.report = listen(local.Report, p.receiveReport)
	p.floor = listen(local.Floor, p.receiveFloor)
	if err != nil {
		p.Close()
		return nil, err
	}
	return p, nil
}

// Start keeps the one stream, since its keys must never serve a second.
func (p *path) Start(session device.Session) (stream *media.Stream, err error) {
	if r := p.running.Load(); r != nil {
		stream, err = r.stream, r.stream.SetFormats(session.Formats)
	} else {
		config := media.StreamConfig{
			Formats: session.Formats, SSRC: media.SSRC(session.SSRC), Keys: session.Keys, Send: p.sendVoice, Sent: p.voiceSent,
		}
		session.Guard.Apply(&config)
		stream, err = media.NewStream(config)
	}
	if err == nil {
		p.running.Store(&running{session, stream})
	}
	return stream, err
}

func (p *path) SetPriority(priority ProSePriority) { p.priority.Store(uint32(priority)) }

func (p *path) Close() {
	p.running.Store(nil)
	for _, opened := range [...]*port{p.voice, p.report, p.floor} {
		if opened != nil {
			p.sidelink.closePort(opened)
		}
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.reportTimer != nil {
		p.reportTimer.Stop()
	}
}

func (p *path) send(from *port, to netip.AddrPort, payload []byte) {
	p.sidelink.sendFrom(from, to, ProSePriority(p.priority.Load()), payload)
}

// sendVoice treats a packet that cannot be sent as lost, so that speech goes on
// through an outage.
func (p *path) sendVoice(datagram []byte) error {
	if r := p.running.Load(); r != nil {
		p.send(p.voice, r.Remote.Voice, datagram)
	}
	return nil
}

// voiceSent must not wait for the loop, which may be waiting for the talker.
func (p *path) voiceSent() {
	if p.call.TakeFirstVoice() {
		go p.input(p.call.VoiceSent)
	}
	p.reportLater()
}

func (p *path) SendFloor(packet []byte) {
	if r := p.running.Load(); r != nil {
		p.sendControl(r, p.floor, r.Remote.Floor, packet)
	}
}

func (p *path) SendReport(packet []byte) {
	if r := p.running.Load(); r != nil {
		p.sendControl(r, p.report, r.Remote.Report, packet)
	}
}

func (p *path) sendControl(r *running, from *port, to netip.AddrPort, packet []byte) {
	if datagram, err := r.stream.ProtectControl(packet); err != nil {
		p.sidelink.drop(ptt.DropSendFailed)
	} else {
		p.send(from, to, datagram)
	}
}

func (p *path) deliver(packet core.Packet, receive func(*running, core.Packet) error) {
	r := p.running.Load()
	if r == nil {
		return
	}
	if !r.Admits(packet.From.Addr()) {
		if !packet.To.Addr().IsMulticast() { // there it is another user's broadcast, and no fault
			p.sidelink.drop(ptt.DropWrongSource)
		}
	} else if err := receive(r, packet); errors.Is(err, media.ErrUnauthentic) {
		p.sidelink.drop(ptt.DropUnauthentic)
	} else if err != nil {
		p.sidelink.drop(ptt.DropMalformed)
	}
}

// input gives the call an input, unless a merge has moved it to another path.
func (p *path) input(do func(now time.Time)) {
	p.sidelink.input(func(now time.Time) {
		if p.running.Load() != nil {
			do(now)
		}
	})
}

func (p *path) receiveVoice(r *running, packet core.Packet) error {
	return r.stream.Receive(packet.Payload, func(ssrc media.SSRC) (played bool) {
		p.input(func(now time.Time) { played = p.call.HearVoice(now, packet.From.Addr(), uint32(ssrc)) })
		p.reportLater()
		return played
	})
}

func (p *path) receiveFloor(r *running, packet core.Packet) error {
	datagram, err := r.stream.UnprotectControl(packet.Payload)
	if err == nil {
		p.input(func(now time.Time) { p.call.ReceiveFloor(now, packet.From, datagram) })
	}
	return err
}

func (p *path) receiveReport(r *running, packet core.Packet) error {
	p.reportsHeard.Add(1)
	return r.stream.ReceiveReport(packet.Payload)
}

// reportLater follows each voice packet, sent or received.
func (p *path) reportLater() {
	if p.reportDue.Load() || p.reportDue.Swap(true) {
		return
	}
	interval := min(max(time.Duration(p.reportsHeard.Swap(0))*intervalPerReport, minReportInterval), maxReportInterval)
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.running.Load() != nil {
		p.reportTimer = time.AfterFunc(interval/2+rand.N(interval), p.sendReport)
	}
}

func (p *path) sendReport() {
	p.reportDue.Store(false)
	r := p.running.Load()
	if r == nil {
		return
	}
	if datagram, err := r.stream.Report(time.Now()); err != nil {
		p.sidelink.drop(ptt.DropSendFailed)
	} else {
		p.send(p.report, r.Remote.Report, datagram)
	}
}
