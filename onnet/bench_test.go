package onnet_test

import (
	"fmt"
	"net"
	"net/netip"
	"runtime"
	"slices"
	"testing"
	"time"

	"github.com/mcptt-go/mcptt/internal/core"
	"github.com/mcptt-go/mcptt/onnet"
)

func quiet(d *device) { d.quiet = true }

// roundTrip times a datagram and the first answer that is not STUN.
func roundTrip(b *testing.B, conn *net.UDPConn, to netip.AddrPort, datagram, buffer []byte) time.Duration {
	start := time.Now()
	_, err := conn.WriteToUDPAddrPort(datagram, to)
	for buffer[0] = 0; err == nil && buffer[0] < 4; {
		_, _, err = conn.ReadFromUDPAddrPort(buffer)
	}
	if err != nil {
		b.Fatal(err)
	}
	return time.Since(start)
}

// BenchmarkConnectToAcknowledge takes turns with a bare UDP echo, so that both
// meet the same noise. Each Connect starts a new call.
func BenchmarkConnectToAcknowledge(b *testing.B) {
	s := newScript(b)
	d := newDevice(b, ann, s.addr(), noGroups, quiet)
	pes := s.grantSession()
	d.ready()
	echo := listenUDP(b, localhost)
	go func() {
		for buffer := make([]byte, 2048); ; {
			n, source, err := echo.ReadFromUDPAddrPort(buffer)
			if err != nil {
				return
			}
			_, _ = echo.WriteToUDPAddrPort(buffer[:n], source)
		}
	}()
	start, end, buffer := wire(connect(call1, fire, bob)), wire(disconnect(call1)), make([]byte, 2048)
	var ours, bare []time.Duration
	for b.Loop() {
		bare = append(bare, roundTrip(b, s.control, addressOf(echo), start, buffer))
		ours = append(ours, roundTrip(b, s.control, pes.control, start, buffer))
		roundTrip(b, s.control, pes.control, end, buffer)
		d.loop.Do(func(time.Time) { d.legs = d.legs[:0] })
	}
	slices.Sort(ours)
	slices.Sort(bare)
	for _, percent := range []int{50, 99} {
		i := len(ours) * percent / 100
		b.ReportMetric(float64(ours[i])/float64(bare[i]), fmt.Sprintf("p%d/echo", percent))
		b.ReportMetric(float64(ours[i]), fmt.Sprintf("p%d-ns", percent))
	}
}

// BenchmarkMemoryPerClient counts heap and stacks, the lab server's share included.
func BenchmarkMemoryPerClient(b *testing.B) {
	const clients = 500
	inUse := func() float64 {
		var stats runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&stats)
		return float64(stats.HeapInuse + stats.StackInuse)
	}
	server, ua, conn := startLab(b, "127.0.0.1:0"), newUserAgent(b), listenUDP(b, localhost)
	var mux onnet.Mux
	mountOn(b, mux.Wrap, ua, conn)
	before, made := inUse(), 0
	for b.Loop() {
		for range clients {
			made++
			newDevice(b, fmt.Sprintf("sip:u%d@example.org", made), server.Addr(), quiet, func(d *device) {
				d.config.Listen, d.options.Host = addressOf(conn).String(), &onnet.Host{UserAgent: ua, Mux: &mux}
				d.profile.Groups = []core.Group{{ID: core.GroupID(fmt.Sprintf("sip:g%d@example.org", made/10)), Affiliate: true}}
			}).ready()
		}
	}
	b.ReportMetric((inUse()-before)/1024/float64(made), "KiB/client")
}
