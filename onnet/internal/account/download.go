package account

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/mcptt-go/mcptt/internal/core"
	"github.com/mcptt-go/mcptt/internal/crypto/csk"
	"github.com/mcptt-go/mcptt/onnet/internal/inbound"
	"github.com/mcptt-go/mcptt/ptt"
)

// maxDownloads bounds the keys that wait to be opened.
const maxDownloads = 4

var errKeyIDInUse = errors.New("its CSK-ID is that of another key")

// download takes the client-server keys that the server sends (TS 24.379 7.2.5), one
// at a time and in order.
type download struct {
	*shared
	// waiting are the MESSAGEs that have no answer yet. The first is being opened.
	waiting  []*inbound.Exchange
	warnedAt time.Time
	// logOffs counts them, since none leaves a key behind.
	logOffs int
}

// Download answers a MESSAGE that carries a key.
func (a *Account) Download(now time.Time, x *inbound.Exchange) {
	d := &a.download
	switch _, isCSK := csk.CarriedID(x.Parts.MIKEY); {
	case !isCSK: // such as a key for a multicast bearer, which we have no use for
		d.Report.Dropped(ptt.DropUnknown)
		x.Answer(inbound.KeyRefusal(d.Sender.Agent.Address()))
	case d.CSKMessages == nil:
		d.refuse(now, x, errNoKeyStore)
	case len(d.waiting) == maxDownloads:
		d.Report.Dropped(ptt.DropOverLimit)
		x.Reply(sip.StatusBusyHere)
	default:
		if d.waiting = append(d.waiting, x); len(d.waiting) == 1 {
			d.openNext()
		}
	}
}

func (d *download) openNext() {
	x, logOffs := d.waiting[0], d.logOffs
	message, current := csk.Decode(x.Parts.MIKEY), d.CSK.Current()
	d.Run.Go(func() {
		key, err := current, error(nil)
		if current == nil || !current.Downloaded || !bytes.Equal(message, current.Message) { // else our 200 was lost
			key, err = d.CSKMessages.OpenDownload(d.ServerIdentity, message)
		}
		d.Run.Do(func(now time.Time) {
			switch {
			case d.logOffs != logOffs:
				x.Reply(sip.StatusTemporarilyUnavailable)
			case err != nil || key != current && d.CSK.Find(key.ID) != nil:
				d.refuse(now, x, cmp.Or(err, errKeyIDInUse))
			default:
				x.Reply(sip.StatusOK)
				d.CSK.Use(key)
				d.upload.taken()
			}
			if d.waiting = d.waiting[1:]; len(d.waiting) > 0 {
				d.openNext()
			}
		})
	})
}

// refuse tells the user seldom, since anyone on the SIP core can send a MESSAGE.
func (d *download) refuse(now time.Time, x *inbound.Exchange, err error) {
	x.Answer(inbound.KeyRefusal(d.Sender.Agent.Address()))
	d.Report.Dropped(ptt.DropUnauthentic)
	if now.Sub(d.warnedAt) >= wishGap {
		d.warnedAt = now
		err = fmt.Errorf("a client-server key was refused, and the old one stays; %s must have signed it (onnet.protect.server_identity): %w", d.ServerIdentity, err)
		d.Report.Notice(core.Notice{Kind: ptt.NoticeWarning, Err: err})
	}
}
