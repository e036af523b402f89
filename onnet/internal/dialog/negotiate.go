package dialog

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/mcptt-go/mcptt/floor/mbcp"
	"github.com/mcptt-go/mcptt/internal/sip/sessiondesc"
	"github.com/mcptt-go/mcptt/media"
	"github.com/mcptt-go/mcptt/onnet/internal/plane"
	"github.com/mcptt-go/mcptt/onnet/internal/request"
	"github.com/mcptt-go/mcptt/ptt"
)

// Terms is what the latest offer and answer settled.
type Terms struct {
	Formats []media.Format
	// Floor is the answer's parameters, with the SSRCs that the server asked for.
	Floor      sessiondesc.Floor
	HasControl bool
}

// Terms is zero before the first answer.
func (d *Dialog) Terms() Terms { return d.terms }

// Streams returns the numbers of our m-lines, by which a Connect names them.
func (d *Dialog) Streams() mbcp.MediaStreams {
	return mbcp.MediaStreams{Audio: uint8(d.local.Audio.Line), Control: uint8(d.local.Control.Line)}
}

// ControlSSRC goes in the header of our control messages (TS 24.380 clause 14).
func (d *Dialog) ControlSSRC() uint32 {
	if asked := d.terms.Floor.FloorSSRC; asked != nil && *asked != 0 {
		return uint32(*asked)
	}
	return uint32(d.plane.SSRC())
}

// maxOfferedPriority is the largest mc_priority that the syntax has room for.
const maxOfferedPriority = 99

func (d *Dialog) localEnd() sessiondesc.Local {
	local := d.plane.Local()
	local.Codecs, local.Floor.Queueing = d.shared.profile.Codecs, true
	if priority := d.shared.profile.FloorPriority; priority > 0 {
		local.Floor.Priority = new(min(priority, maxOfferedPriority))
	}
	return local
}

// offer returns our first offer, or else the media that stand, at our present address.
// We never hold, so it says sendrecv whatever we last answered (RFC 6337 5.3).
func (d *Dialog) offer() *sessiondesc.Description {
	if d.local == nil {
		first := sessiondesc.Offer(d.localEnd())
		first.Audio.Secure = d.carriesGroupSRTP()
		return first
	}
	offer, call := *d.local, d.user.Call()
	offer.Readdress(d.localEnd())
	offer.Audio.Formats, offer.Audio.Direction, offer.KeyMgmt = d.terms.Formats, sessiondesc.SendRecv, nil
	offer.Audio.Secure = offer.Audio.Secure && (call.Key != nil || d.carriesGroupSRTP())
	if !call.NoFloorControl || !offer.Control.Floor.NoFloorControl {
		offer.Control.Floor = d.localEnd().Floor
	}
	return &offer
}

// Describe returns the media that stand, as adjust changes them, for a REFER. That
// gets no answer, and so changes nothing here.
func (d *Dialog) Describe(adjust func(*sessiondesc.Description)) []byte {
	offer := d.offer()
	adjust(offer)
	return d.withOrigin(offer)
}

// marshal raises the origin's version only with a change (RFC 3264 8).
func (d *Dialog) marshal(description *sessiondesc.Description) []byte {
	text := d.withOrigin(description)
	if d.lastSDP != [sha256.Size]byte{} && d.lastSDP != sha256.Sum256(text) {
		d.origin.Version++
		text = d.withOrigin(description)
	}
	d.lastSDP = sha256.Sum256(text)
	return text
}

func (d *Dialog) withOrigin(description *sessiondesc.Description) []byte {
	description.Origin = d.origin
	text, _ := description.Marshal() // it fails only for want of an address or a format, and we set both
	return text
}

var (
	errOfferInClear  = errors.New("the other end offered to go on with the protected call in clear")
	errAnswerInClear = errors.New("the other end answered the protected call in clear")
)

// carriesGroupSRTP reports whether RTP/SAVP is in order with no key in the SDP. A session is
// agreed before any group is known. RTP/AVP is taken too, and changes nothing: some servers
// say it whatever they forward.
func (d *Dialog) carriesGroupSRTP() bool {
	return d.user.Call().GroupKey || d.kind == PreEstablished && d.shared.profile.UsesGroupKeys(ptt.OnNetwork)
}

// protects reports whether a description of ours puts the present call under SRTP.
// Every offer and answer of the peer's must then do so too. Ours is nil before the
// first answer, when only the key can say.
func (d *Dialog) protects(ours *sessiondesc.Description) bool {
	return (ours == nil || ours.Audio.Secure) && d.user.Call().Key != nil
}

// exposes ends a protected call, and reports so, if a message answers an offer in clear.
// It goes by the text where the answer cannot be read.
func (d *Dialog) exposes(now time.Time, offer *sessiondesc.Description, message sip.Message) bool {
	if !d.protects(offer) && !d.protects(d.local) {
		return false
	}
	text := spokenIn(message)
	if text == nil {
		return false
	}
	secure := bytes.Contains(bytes.ToUpper(text), []byte(" RTP/SAVP"))
	if answer, err := sessiondesc.Read(text); err == nil {
		secure = answer.Audio.Secure
	}
	if !secure {
		d.user.Exposed(now, errAnswerInClear)
	}
	return !secure
}

// spokenIn returns the SDP of a message, or the whole of a body that cannot be taken
// apart but speaks of audio.
func spokenIn(message sip.Message) []byte {
	if text := sdpIn(message); text != nil || !bytes.Contains(message.Body(), []byte("m=audio")) {
		return text
	}
	return message.Body()
}

// knownFormats are those whose payload types have a meaning in the dialog.
func (d *Dialog) knownFormats() []media.Format {
	if d.local == nil {
		return nil
	}
	return slices.Concat(d.terms.Formats, d.local.Audio.Formats)
}

// keepsKey reports whether an offer leaves the call's key as it is. A call has
// one key for life, or none.
func (d *Dialog) keepsKey(offer *sessiondesc.Description) bool {
	key := d.user.Call().Key
	if key == nil {
		return len(offer.KeyMgmt) == 0 && (!offer.Audio.Secure || d.carriesGroupSRTP())
	}
	return len(offer.KeyMgmt) == 0 || bytes.Equal(offer.KeyMgmt, key.Message)
}

// answer puts the peer's offer into effect, and returns our SDP.
func (d *Dialog) answer(now time.Time, offer *sessiondesc.Description) []byte {
	if d.plane.RestartsICE(offer) {
		d.plane.RestartICE() // the answerer must too (RFC 8839 4.4.2.1)
	}
	answer := sessiondesc.Answer(offer, d.localEnd())
	floor := answer.Control.Floor
	floor.FloorSSRC = offer.Control.Floor.FloorSSRC
	if was := d.terms.Floor; d.state == early && d.originated { // what our INVITE was granted stands
		floor.Granted, floor.ImplicitRequest, floor.SSRC = was.Granted, was.ImplicitRequest, was.SSRC
	}
	d.unanswered = nil // its answer, if that is still to come, is older
	d.connect(now, offer, false)
	d.agree(now, answer, Terms{answer.Audio.Formats, floor, answer.HasControl()})
	return d.marshal(answer)
}

var errNoAnswer = errors.New("the server's answer has no SDP")

// takeAnswer puts the answer that a message carries into effect. After an
// error the media stay as they were. An answer in clear ends a protected call, and
// so may close the dialog.
func (d *Dialog) takeAnswer(now time.Time, offer *sessiondesc.Description, message sip.Message) error {
	if d.exposes(now, offer, message) && d.Closed() {
		return errAnswerInClear
	}
	body, err := request.ParseBody(message)
	if err != nil || body.SDP == nil {
		return cmp.Or(err, errNoAnswer)
	}
	answer, err := plane.ParseSDP(body.SDP, d.address())
	if err != nil {
		return err
	}
	if err = answer.Resolve(offer.Audio.Formats); err != nil {
		return err
	}
	if d.kind == OnDemand && (answer.Audio.Secure && !d.carriesGroupSRTP() || len(answer.KeyMgmt) > 0) && d.user.Call().Key == nil {
		return fmt.Errorf("%w: the answer asks for SRTP, and the call has no key", sessiondesc.ErrNotAcceptable)
	}
	if answer, err = sessiondesc.Accept(offer, answer); err != nil {
		return err
	}
	if d.kind == PreEstablished && (!answer.HasControl() || d.local == nil && answer.Control.Addr.Addr().IsUnspecified()) {
		return fmt.Errorf("%w: the server's answer has no control channel, which a pre-established session needs", sessiondesc.ErrNotAcceptable)
	}
	offer.Audio.Secure = offer.Audio.Secure && answer.Audio.Secure
	d.connect(now, answer, true)
	d.agree(now, offer, Terms{answer.Audio.Formats, answer.Control.Floor, answer.HasControl()})
	return nil
}

// endIfUnusable follows takeAnswer. An answer cannot be refused, so one that we have read
// and cannot use leaves no media that both ends believe in.
func (d *Dialog) endIfUnusable(now time.Time, err error) {
	if errors.Is(err, sessiondesc.ErrNotAcceptable) {
		d.Release(now, ptt.CauseMediaFailure, err)
	}
}

func (d *Dialog) connect(now time.Time, remote *sessiondesc.Description, offered bool) {
	if remote.Lapsed {
		d.shared.Report.Tolerated(ptt.LapseSDP)
	}
	d.plane.Connect(now, remote, offered)
}

func (d *Dialog) agree(now time.Time, local *sessiondesc.Description, agreed Terms) {
	if d.kind == PreEstablished && agreed.Floor.NoFloorControl {
		agreed.Floor = d.terms.Floor // that is for one call, not for the session
	}
	agreed.Floor.FloorSSRC = cmp.Or(agreed.Floor.FloorSSRC, d.terms.Floor.FloorSSRC)
	gainsFloor := d.local != nil && !d.terms.HasControl && agreed.HasControl && !agreed.Floor.NoFloorControl
	d.local, d.terms = local, agreed
	if d.user.Agreed(now, agreed.Formats); gainsFloor {
		d.user.FloorSettled(now)
	}
}
