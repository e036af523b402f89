package device

import (
	"errors"
	"fmt"
	"hash/fnv"
	"net/netip"
	"time"

	"github.com/mcptt-go/mcptt/internal/core"
	"github.com/mcptt-go/mcptt/internal/crypto/srtp"
	"github.com/mcptt-go/mcptt/internal/sip/sessiondesc"
	"github.com/mcptt-go/mcptt/media"
	"github.com/mcptt-go/mcptt/offnet/monp"
	"github.com/mcptt-go/mcptt/ptt"
)

// Ports are where one end of a call receives. Floor is invalid without floor control.
type Ports struct{ Voice, Report, Floor netip.AddrPort }

// Session is the media session of a call.
type Session struct {
	Local, Remote Ports
	// Source, if valid, is the only address that is listened to.
	Source  netip.Addr
	Formats []media.Format
	SSRC    uint32
	// Keys protects a private call, and Guard a group's.
	Keys  *media.SRTPKeys
	Guard *srtp.Guard

	stream *media.Stream
}

// Admits reports whether packets from the address belong to the call.
func (s *Session) Admits(from netip.Addr) bool { return !s.Source.IsValid() || from == s.Source }

// Path carries the packets of one call.
type Path interface {
	// Start starts the session, or adjusts its remote ports and its formats.
	Start(Session) (*media.Stream, error)
	SetPriority(ptt.ProSePriority)
	// SendFloor and SendReport take a packet in clear, and do not keep it.
	SendFloor(packet []byte)
	SendReport(packet []byte)
	Close()
}

// hostPath is the path of a host that has no Listen.
type hostPath struct {
	call     *Call
	priority ptt.ProSePriority
}

func (d *Device) listenOnHost(call *Call, local Ports) (Path, error) {
	for _, other := range d.calls {
		if other.session.Local.Voice == local.Voice && !local.Voice.Addr().IsMulticast() {
			return nil, fmt.Errorf("%s is in use", local.Voice)
		}
	}
	return &hostPath{call: call}, d.host.MediaFault()
}

func (p *hostPath) Start(Session) (*media.Stream, error)   { return nil, p.call.device.host.MediaFault() }
func (p *hostPath) SetPriority(priority ptt.ProSePriority) { p.priority = priority }
func (p *hostPath) SendFloor(packet []byte)                { p.send(p.call.session.Remote.Floor, packet) }
func (p *hostPath) SendReport(packet []byte)               { p.send(p.call.session.Remote.Report, packet) }
func (p *hostPath) Close()                                 {}

func (p *hostPath) send(to netip.AddrPort, payload []byte) {
	d := p.call.device
	d.host.Send(core.Packet{From: netip.AddrPortFrom(d.address, to.Port()), To: to, Priority: p.priority, Payload: payload})
}

// A call takes three ports in a row: voice, reports and floor control. Those that
// come from a group's ID lie below the range that systems hand out.
const (
	firstGroupPort, groupPortSlots     = 16384, 2048
	groupPortStride, broadcastOffset   = 8, 4
	firstPrivatePort, privatePortSlots = 49152, 4096
	privatePortStride                  = 4
	privatePortTries                   = 16
)

// voicePort is the same on every device, so that separate calls in one group
// hear each other and merge at once.
func voicePort(settings *core.Group, kind ptt.Kind) uint16 {
	hash := fnv.New32a()
	hash.Write([]byte(settings.ID))
	port := uint16(firstGroupPort + groupPortStride*(hash.Sum32()%groupPortSlots))
	offset := uint16(0)
	if kind == ptt.KindBroadcast {
		offset = broadcastOffset
	}
	set := int(settings.Port) + int(offset)
	if settings.Port != 0 && set+2 < 1<<16 && (set > monp.Port || set+2 < monp.Port) {
		return uint16(set)
	}
	return port + offset
}

func (d *Device) local(now time.Time, address netip.Addr, port uint16) sessiondesc.Local {
	return sessiondesc.Local{
		Origin:  sessiondesc.Origin{SessionID: uint64(monp.TimestampOf(now)), Version: 1, Address: d.address},
		Address: address, AudioPort: port, ControlPort: port + 2, Codecs: d.env.Profile.Codecs,
	}
}

// codecs is the order for a call in a group, or with "" for a private one.
func (d *Device) codecs(group monp.GroupID) []media.Codec {
	if own := d.env.Profile.GroupCodecs(ptt.GroupID(group)); own != nil {
		return own
	}
	return d.env.Profile.Codecs
}

func marshal(description *sessiondesc.Description) (string, error) {
	sdp, err := description.Marshal()
	return string(sdp), err
}

func (d *Device) groupOffer(now time.Time, id monp.GroupID, kind ptt.Kind) (string, error) {
	settings := d.groupSettings(id)
	local := d.local(now, settings.Multicast, voicePort(settings, kind))
	local.Codecs = d.codecs(id)
	local.Floor.Queueing = settings.Queueing && kind == ptt.KindGroup
	return marshal(sessiondesc.Offer(local))
}

func portsOf(description *sessiondesc.Description) Ports {
	ports := Ports{Voice: description.Audio.Addr, Report: description.Audio.RTCPAddr()}
	if description.HasControl() {
		ports.Floor = description.Control.Addr
	}
	return ports
}

// parsePeerSDP reads a description whose media must all be at one address, so
// that no peer can aim our voice at a third party.
func parsePeerSDP(sdp string, address netip.Addr) (*sessiondesc.Description, error) {
	description, err := sessiondesc.Parse([]byte(sdp))
	if err != nil {
		return nil, err
	}
	ports := portsOf(description)
	for _, at := range [...]netip.AddrPort{ports.Voice, ports.Report, ports.Floor} {
		if at.IsValid() && (at.Addr() != address || at.Port() == 0 || at.Port() == monp.Port) {
			return nil, fmt.Errorf("its SDP has media at %s, which is not a free port of %s", at, address)
		}
	}
	return description, nil
}

func parseGroupSDP(sdp string, group *core.Group) (*sessiondesc.Description, error) {
	description, err := parsePeerSDP(sdp, group.Multicast)
	switch {
	case err != nil:
		return nil, err
	case !description.HasControl():
		return nil, errors.New("its SDP has no floor control")
	case !group.ProtectVoice && (description.Audio.Secure || len(description.KeyMgmt) > 0):
		return nil, errors.New("it is protected, and the group is in clear on this device; set protect for the group")
	}
	return description, nil
}

// listen moves the call to other local ports.
func (c *Call) listen(local Ports) error {
	path, err := c.device.host.Listen(c, local)
	if err != nil {
		return err
	}
	if c.path != nil {
		c.setTalking(false)
		c.path.Close()
	}
	c.path, c.session.Local = path, local
	return nil
}

// describe draws ports for a private call until they are free.
func (c *Call) describe(now time.Time, build func(sessiondesc.Local) *sessiondesc.Description) (sdp string, err error) {
	d := c.device
	for range privatePortTries {
		port := firstPrivatePort + privatePortStride*d.env.Rand.IntN(privatePortSlots)
		c.own = build(d.local(now, d.address, uint16(port)))
		if err = c.listen(portsOf(c.own)); err == nil {
			c.session.Source = c.seat.address
			return marshal(c.own)
		}
	}
	return "", fmt.Errorf("no ports for the call's media: %w", err)
}

func (c *Call) offer(now time.Time) (string, error) {
	return c.describe(now, func(local sessiondesc.Local) *sessiondesc.Description {
		if c.status.NoFloorControl {
			local.ControlPort = 0
		}
		offer := sessiondesc.Offer(local)
		if c.key != nil {
			offer.KeyMgmt = c.key.Message
		}
		return offer
	})
}

func (c *Call) answer(now time.Time, offer *sessiondesc.Description) (string, error) {
	c.keyMessage, c.status.NoFloorControl = offer.KeyMgmt, lacksFloorControl(offer)
	return c.describe(now, func(local sessiondesc.Local) *sessiondesc.Description {
		return sessiondesc.Answer(offer, local)
	})
}

func lacksFloorControl(description *sessiondesc.Description) bool {
	return !description.HasControl() || description.Control.Floor.NoFloorControl
}

// ownSDP is our offer or answer for an upgrade: the same ports and formats, and
// no second I_MESSAGE.
func (c *Call) ownSDP() (string, error) {
	own := *c.own
	own.KeyMgmt = nil
	return marshal(&own)
}

// agree checks the peer's description of a private call against ours.
func (c *Call) agree(sdp string) (*sessiondesc.Description, error) {
	theirs, err := parsePeerSDP(sdp, c.seat.address)
	if err != nil {
		return nil, err
	}
	if c.established && lacksFloorControl(theirs) && !c.status.NoFloorControl {
		return nil, errors.New("its SDP drops the floor control of a running call")
	}
	return sessiondesc.Accept(c.own, theirs)
}

// openMedia establishes or adjusts the media session.
func (c *Call) openMedia(sdp string) (err error) {
	d := c.device
	var description *sessiondesc.Description
	if c.seat.kind == ptt.KindPrivate {
		if description, err = c.agree(sdp); err != nil {
			return err
		}
		c.status.NoFloorControl = c.status.NoFloorControl || lacksFloorControl(description)
		if c.key != nil {
			c.session.Keys = &c.key.SRTP
		}
	} else {
		if description = d.parsed.description; sdp != d.parsed.sdp {
			description, err = sessiondesc.Parse([]byte(sdp))
		}
		if err != nil {
			return err
		}
		if ports := portsOf(description); ports != c.session.Local {
			if err := c.listen(ports); err != nil {
				return err
			}
		}
		c.session.Source = c.seat.address
		c.queueing = description.Control.Floor.Queueing && d.groupSettings(c.seat.group).Queueing
	}
	c.session.Remote = portsOf(description)
	c.session.Formats = sessiondesc.Prefer(description.Audio.Formats, d.codecs(c.seat.group))
	c.session.stream, err = c.path.Start(c.session)
	return err
}
