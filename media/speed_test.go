package media

import (
	"net"
	"net/netip"
	"runtime"
	"slices"
	"testing"
	"time"
)

var poolsKeepItems = true

func frameFor(f Format) Frame {
	if f.Codec == AMRWB {
		return amrFrame(8, 1)
	}
	return g711Frame(1)
}

func TestNoAllocationPerPacket(t *testing.T) {
	if !poolsKeepItems {
		t.Skip("the race detector empties pools")
	}
	for _, format := range []Format{pcmu, efficient, aligned} {
		listener, heard := newEnd(t, nil, format), 0
		listener.SetSink(func(Received) { heard++ })
		s := must(NewStream(StreamConfig{Formats: []Format{format}, Send: func(b []byte) error {
			return listener.Receive(b, func(SSRC) bool { return true })
		}}))
		s.Open(1)
		frame := frameFor(format)
		if n := testing.AllocsPerRun(99, func() { expect(t, s.WriteFrame(frame), nil) }); n != 0 || heard != 100 {
			t.Errorf("%v: %v allocations a packet, %d frames heard", format, n, heard)
		}
	}
}

// link is a pair of UDP sockets on loopback.
type link struct {
	from, to *net.UDPConn
	addr     netip.AddrPort
}

func newLink(b *testing.B) *link {
	listen := func() *net.UDPConn {
		conn := must(net.ListenUDP("udp4", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)}))
		b.Cleanup(func() { _ = conn.Close() })
		return conn
	}
	l := &link{from: listen(), to: listen()}
	l.addr = l.to.LocalAddr().(*net.UDPAddr).AddrPort()
	return l
}

func (l *link) send(datagram []byte) error {
	_, err := l.from.WriteToUDPAddrPort(datagram, l.addr)
	return err
}

// BenchmarkPackets takes turns between batches through a Stream and batches of bare
// UDP of the same size, and compares the median batches, so that other work on the
// machine weighs on both alike.
func BenchmarkPackets(b *testing.B) {
	const batch = 32
	for _, c := range []struct {
		name   string
		format Format
		keys   *SRTPKeys
	}{{"PCMU", pcmu, nil}, {"AMR-WB", efficient, nil}, {"AMR-WB-SRTP", efficient, &SRTPKeys{}}} {
		b.Run(c.name, func(b *testing.B) {
			l, frame, buffer, size := newLink(b), frameFor(c.format), make([]byte, 1500), 0
			s := must(NewStream(StreamConfig{Formats: []Format{c.format}, Keys: c.keys, Send: l.send}))
			s.SetSink(func(Received) {})
			s.Open(1)
			admit := func(SSRC) bool { return true }
			read := func() (err error) { size, _, err = l.to.ReadFromUDPAddrPort(buffer); return err }
			steps := []func() error{
				func() error { return s.WriteFrame(frame) },
				func() error { _ = read(); return s.Receive(buffer[:size], admit) },
				func() error { return l.send(buffer[:size]) },
				read,
			}
			times := make([][]time.Duration, len(steps))
			b.ReportAllocs()
			for b.Loop() {
				for i, step := range steps {
					start := time.Now()
					for range batch {
						if err := step(); err != nil {
							b.Fatal(err)
						}
					}
					times[i] = append(times[i], time.Since(start))
				}
			}
			rate := func(step int) float64 { return batch / percentile(times[step], 50).Seconds() }
			b.ReportMetric(rate(0), "out/s")
			b.ReportMetric(rate(1), "in/s")
			b.ReportMetric(rate(0)/rate(2), "out/UDP")
			b.ReportMetric(rate(1)/rate(3), "in/UDP")
		})
	}
}

func percentile(times []time.Duration, p int) time.Duration {
	slices.Sort(times)
	return times[len(times)*p/100]
}

// BenchmarkTalkerToPlayer times each frame from its first sample, 20 ms before a
// microphone can deliver it, to the player's callback. The codec costs nothing here.
func BenchmarkTalkerToPlayer(b *testing.B) {
	type heardFrame struct {
		tag int16
		at  time.Time
	}
	l, heard := newLink(b), make(chan heardFrame, 1024)
	s := must(NewStream(StreamConfig{Formats: []Format{efficient}, Send: l.send}))
	player := NewPlayer(new(tagVocoder), func(_ SSRC, pcm []int16) { heard <- heardFrame{pcm[0], time.Now()} })
	defer player.Close()
	s.SetSink(player.Push)
	go func() {
		buffer := make([]byte, 1500)
		for n, err := l.to.Read(buffer); err == nil; n, err = l.to.Read(buffer) {
			_ = s.Receive(buffer[:n], nil)
		}
	}()
	talker, microphone := NewTalker(new(tagVocoder)), time.NewTicker(FrameDuration)
	defer microphone.Stop()
	talker.Attach(s)
	talker.Arm()
	s.Open(1)
	spokenAt, pcm := map[int16]time.Time{}, tone(1)
	var delays []time.Duration
	for n := int16(0); b.Loop(); n++ {
		pcm[0] = 128 + n&127
		spokenAt[pcm[0]] = (<-microphone.C).Add(-FrameDuration)
		expect(b, talker.Write(pcm), nil)
		for len(heard) > 0 {
			if f := <-heard; f.tag >= 128 {
				delays = append(delays, f.at.Sub(spokenAt[f.tag]))
			}
		}
	}
	if len(delays) > 0 {
		b.ReportMetric(percentile(delays, 50).Seconds()*1000, "p50-ms")
		b.ReportMetric(percentile(delays, 95).Seconds()*1000, "p95-ms")
	}
}

// BenchmarkG711 codes and decodes one frame, resampling included.
func BenchmarkG711(b *testing.B) {
	encoder, decoder, pcm := newG711Encoder(PCMU), newG711Decoder(PCMU), tone(1)
	frame := must(encoder.Encode(nil, pcm, 0))
	b.Run("encode", func(b *testing.B) {
		for b.Loop() {
			frame = must(encoder.Encode(frame[:0], pcm, 0))
		}
	})
	b.Run("decode", func(b *testing.B) {
		for b.Loop() {
			_ = decoder.Decode(pcm, frame)
		}
	})
}

// BenchmarkIdleCall gives the memory of a call's voice before anybody talks.
func BenchmarkIdleCall(b *testing.B) {
	b.ReportAllocs()
	for b.Loop() {
		s := must(NewStream(StreamConfig{Formats: allFormats, Send: func([]byte) error { return nil }}))
		talker := NewTalker(nil)
		talker.Attach(s)
		s.SetSink(NewPlayer(nil, nil).Push)
		runtime.KeepAlive(talker)
	}
}
