//go:build linux && bench

package bench

import (
	"bytes"
	"fmt"
	"testing"
	"time"

	"github.com/mcptt-go/mcptt/internal/crypto/gmk"
	"github.com/mcptt-go/mcptt/internal/crypto/srtp"
	"github.com/mcptt-go/mcptt/media"
	"github.com/mcptt-go/mcptt/ptt"
)

// heldKeys looks keys up as a client's store does.
type heldKeys gmk.Holdings

func (h heldKeys) Sending(now time.Time, group ptt.GroupID) (*gmk.Key, time.Time, error) {
	return h[group].Sending(now)
}

func (h heldKeys) Receiving(now time.Time, group ptt.GroupID, id uint32) *gmk.Key {
	return h[group].Receiving(now, id)
}

var groupKeys = heldKeys{fire: {Keys: []gmk.Held{{
	Key: gmk.Stored{Key: gmk.NewKey(1, [16]byte{2}, make([]byte, 16))}, Activation: time.Unix(1, 0), Expiry: time.Now().Add(time.Hour),
}}}}

type voiceKind struct {
	format media.Format
	frame  media.Frame
}

var voiceKinds = []voiceKind{
	{media.Format{Codec: media.PCMU}, media.Frame{Codec: media.PCMU, Data: make([]byte, 160)}},
	{media.Format{Codec: media.AMRWB, PayloadType: 97}, media.Frame{Codec: media.AMRWB, Data: append([]byte{8<<3 | 4}, make([]byte, 60)...)}},
}

// member returns the open stream of a device of its own.
func (k voiceKind) member(name string, send func([]byte) error) *media.Stream {
	config := media.StreamConfig{Formats: []media.Format{k.format}, Send: send}
	srtp.NewMember(groupKeys, srtp.NewLedger(nil)).Guard(ptt.UserID("sip:"+name+"@example.org"), fire, srtp.Level{Voice: true}).Apply(&config)
	s := must(media.NewStream(config))
	s.SetSink(func(media.Received) {})
	s.Open(1)
	return s
}

func admitAll(media.SSRC) bool { return true }

// BenchmarkGroupVoice has the method of BenchmarkPackets in package media.
func BenchmarkGroupVoice(b *testing.B) {
	const batch = 32
	for _, kind := range voiceKinds {
		b.Run(string(kind.format.Codec), func(b *testing.B) {
			from, to, buffer, size := listenUDP(b), listenUDP(b), make([]byte, 1500), 0
			address := addressOf(to)
			send := func(datagram []byte) error { _, err := from.WriteToUDPAddrPort(datagram, address); return err }
			read := func() (err error) { size, _, err = to.ReadFromUDPAddrPort(buffer); return err }
			talker, listener := kind.member("ann", send), kind.member("bob", send)
			steps := []func() error{
				func() error { return talker.WriteFrame(kind.frame) },
				func() error { check(read()); return listener.Receive(buffer[:size], admitAll) },
				func() error { return send(buffer[:size]) },
				read,
			}
			times := make([][]time.Duration, len(steps))
			b.ReportAllocs()
			for b.Loop() {
				for i, step := range steps {
					start := time.Now()
					for range batch {
						check(step())
					}
					times[i] = append(times[i], time.Since(start))
				}
			}
			rate := func(step int) float64 { return batch / percentile(times[step], 50).Seconds() }
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(rate(1), "in/s")
			b.ReportMetric(rate(0)/rate(2), "out/UDP")
			b.ReportMetric(rate(1)/rate(3), "in/UDP")
		})
	}
}

// BenchmarkNewTalker times the first packet of each of many talkers, whose keys must be derived.
func BenchmarkNewTalker(b *testing.B) {
	kind := voiceKinds[1]
	var datagram []byte
	keep := func(sent []byte) error { datagram = bytes.Clone(sent); return nil }
	listener := kind.member("bob", keep)
	var took []time.Duration
	for b.Loop() {
		check(kind.member(fmt.Sprint("talker", len(took)), keep).WriteFrame(kind.frame))
		start := time.Now()
		check(listener.Receive(datagram, admitAll))
		took = append(took, time.Since(start))
	}
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(percentile(took, 50).Seconds()*1e6, "p50-µs")
	b.ReportMetric(percentile(took, 99).Seconds()*1e6, "p99-µs")
}
