package onnet_test

import (
	"fmt"
	"net"
	"net/netip"
	"runtime"
	"slices"
	"testing"
	"time"

	"github.com/emiago/sipgo"
	"github.com/emiago/sipgo/sip"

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
	echo := startEcho(b)
	start, end, buffer := wire(connect(call1, fire, bob)), wire(disconnect(call1)), make([]byte, 2048)
	var ours, bare []time.Duration
	for b.Loop() {
		bare = append(bare, roundTrip(b, s.control, echo, start, buffer))
		ours = append(ours, roundTrip(b, s.control, pes.control, start, buffer))
		roundTrip(b, s.control, pes.control, end, buffer)
		d.loop.Do(func(time.Time) { d.legs = d.legs[:0] })
	}
	compare(b, ours, bare)
}

func compare(b *testing.B, ours, bare []time.Duration) {
	slices.Sort(ours)
	slices.Sort(bare)
	for _, percent := range []int{50, 99} {
		i := len(ours) * percent / 100
		b.ReportMetric(float64(ours[i])/float64(bare[i]), fmt.Sprintf("p%d/bare", percent))
		b.ReportMetric(float64(ours[i]), fmt.Sprintf("p%d-ns", percent))
	}
}

func startEcho(b *testing.B) netip.AddrPort {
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
	return addressOf(echo)
}

// until times an action up to the report that makes the condition hold.
func (d *device) until(action func(now time.Time), condition func() bool) time.Duration {
	start := time.Now()
	d.loop.Do(action)
	for !d.holds(condition) {
		<-d.wake
	}
	return time.Since(start)
}

// BenchmarkPressToGranted goes through the lab server, beside the same echo.
func BenchmarkPressToGranted(b *testing.B) {
	server := startLab(b, "127.0.0.1:0")
	a, listener := newDevice(b, ann, server.Addr(), quiet).ready(), newDevice(b, bob, server.Addr(), quiet).ready()
	c := a.callGroup(fire)
	c.reaches(core.Active)
	heard := listener.nth(1)
	conn, echo, datagram, buffer := listenUDP(b, localhost), startEcho(b), wire(takenByBob), make([]byte, 2048)
	var ours, bare []time.Duration
	for b.Loop() {
		bare = append(bare, roundTrip(b, conn, echo, datagram, buffer))
		ours = append(ours, a.until(func(now time.Time) { _ = c.Press(now) }, func() bool { return c.Status().Floor.State == core.FloorGranted }))
		heard.hasFloor(core.FloorTaken)
		a.until(c.Release, func() bool { return c.Status().Machines.Floor == "U: has no permission" })
		heard.hasFloor(core.FloorIdle)
	}
	compare(b, ours, bare)
}

// BenchmarkCallByRefer runs from Place until the lab server's Connect has been
// acknowledged, beside a bare sipgo transaction that carries the same REFER.
func BenchmarkCallByRefer(b *testing.B) {
	server := startLab(b, "127.0.0.1:0")
	a := newDevice(b, ann, server.Addr()).ready()
	var leg core.Leg
	call := func() time.Duration {
		took := a.until(func(now time.Time) { leg = must(a.Place(now, core.CallRequest{Kind: core.KindChat, Target: fire})) },
			func() bool { return leg.Status().State == core.Active })
		a.until(leg.Hangup, func() bool { return a.server.Sessions[0].State == core.SessionNotInUse })
		return took
	}
	call()
	var refer *sip.Request
	a.locked(func() {
		i := slices.IndexFunc(a.messages, func(m core.Message) bool { return m.Name == "REFER" })
		refer, a.quiet = must(sip.ParseMessage(a.messages[i].Wire)).(*sip.Request), true
	})
	refer.RemoveHeader("Via")

	peer, listener := must(sipgo.NewServer(newUserAgent(b))), must(net.Listen("tcp", "127.0.0.1:0"))
	b.Cleanup(func() { _ = listener.Close() })
	peer.OnRefer(respond(200))
	go func() { _ = peer.ServeTCP(listener) }()
	client := must(sipgo.NewClient(newUserAgent(b)))
	refer.SetTransport("TCP") // as ours goes, for its size
	refer.SetDestination(listener.Addr().String())

	var ours, bare []time.Duration
	for b.Loop() {
		request, start := refer.Clone(), time.Now()
		must(client.Do(b.Context(), request))
		bare, ours = append(bare, time.Since(start)), append(ours, call())
		a.loop.Do(func(time.Time) { a.legs = a.legs[:0] })
	}
	compare(b, ours, bare)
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
	server, host := startLab(b, "127.0.0.1:0"), newHost(b)
	var mux onnet.Mux
	host.Serve(mux.Wrap(nil))
	before, made := inUse(), 0
	for b.Loop() {
		for range clients {
			made++
			newDevice(b, fmt.Sprintf("sip:u%d@example.org", made), server.Addr(), quiet, func(d *device) {
				d.config.Listen, d.host = host.Addr.String(), &onnet.Host{UserAgent: host.UserAgent, Mux: &mux}
				d.profile.Groups = []core.Group{{ID: core.GroupID(fmt.Sprintf("sip:g%d@example.org", made/10)), Affiliate: true}}
			}).ready()
		}
	}
	b.ReportMetric((inUse()-before)/1024/float64(made), "KiB/client")
}
