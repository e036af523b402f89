package calls

import (
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/mcptt-go/mcptt/internal/crypto/srtp"
	"github.com/mcptt-go/mcptt/ptt"
)

const (
	// keyCheckInterval is how soon a talker is stopped whose key has gone with no word from
	// the key store, as when the clock is set.
	keyCheckInterval = 500 * time.Millisecond
	// unreadableSpacing bounds the notices that anybody on the network can cause.
	unreadableSpacing = 30 * time.Second
)

// protection is what a call has told its user of its group's key.
type protection struct {
	keyless bool
	// unreadableDue is when voice that cannot be opened is next worth a notice, counted from
	// the opening of the ear. It is used off the loop.
	unreadableDue atomic.Int64
}

// keyFault says why no leg can carry the user's voice for want of a key.
func (k *call) keyFault(now time.Time) (err error) {
	for l := range k.legs {
		if err = l.status.Guard.Check(now); err == nil {
			break
		}
	}
	return err
}

// followKey stops the talk when the key goes. The call stays, so that the next key needs
// no new one.
func (k *call) followKey(now time.Time) {
	err, told := k.keyFault(now), k.protection.keyless
	if k.protection.keyless = err != nil; err == nil {
		return
	}
	if !told {
		k.notify(k.voice, ptt.Notice{Kind: ptt.NoticeNoGroupKey, Group: ptt.GroupID(k.shown.Target), Err: err})
	}
	if k.press.busy() {
		outcome := ptt.OutcomeDenied
		if k.press.burst.Granted() {
			outcome = ptt.OutcomeRevoked
		}
		pressHost{k}.Outcome(now, outcome, reason(err))
	}
	k.stopTalking(now, err)
}

// nextKeyCheck is zero unless the key is in use.
func (k *call) nextKeyCheck(now time.Time) time.Time {
	if k.talking() && k.shown.Protected {
		return now.Add(keyCheckInterval)
	}
	return time.Time{}
}

// voiceUnreadable runs off the loop. A replay is nobody's speech, and so is only counted.
func (l *leg) voiceUnreadable(why error) {
	k := l.call
	age, due := time.Since(k.ear.openedAt), k.protection.unreadableDue.Load()
	if errors.Is(why, srtp.ErrReplayed) || int64(age) < due || !k.protection.unreadableDue.CompareAndSwap(due, int64(age+unreadableSpacing)) {
		return
	}
	k.board.loop.Do(func(time.Time) {
		notice := ptt.Notice{Kind: ptt.NoticeVoiceUnreadable, Group: ptt.GroupID(k.shown.Target), Err: why}
		if notice.Detail = "voice is arriving that cannot be played: " + reason(why); l.taken() {
			notice.User = l.talk.talker
		}
		k.notify(l.status.Network, notice)
	})
}

// nonceAdvice is nil unless the state folder has failed the ledger.
func (b *Board) nonceAdvice() []string {
	if b.member == nil || b.member.Fault() == nil {
		return nil
	}
	return []string{fmt.Sprintf("protected groups work, but only chance keeps this run's nonces from another's; mend state_dir and restart: %v", b.member.Fault())}
}

// followKeys has the calls looked at whenever a key comes or goes, for the board's life.
func (b *Board) followKeys() {
	if b.member == nil {
		return
	}
	b.loop.Do(func(time.Time) {
		b.groupKeys.Watch(func(now time.Time) {
			b.member.KeysChanged()
			b.refreshCalls(now)
		})
	})
}
