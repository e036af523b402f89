package prebsession

import (
	"fmt"
	"net"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/mcptt-go/mcptt/floor/mbcp"
	"github.com/mcptt-go/mcptt/internal/fsm/fsmtest"
)

func TestMain(m *testing.M) { fsmtest.Main(m, &table.Chart) }

func about(t mbcp.Type, call string, fields ...mbcp.Field) mbcp.Message {
	return mbcp.Message{Type: t, Fields: append(fields, mbcp.SessionIdentity{URI: call})}
}

// step gives the machine the input that a word or two name.
func step(m *Machine, now *time.Time, action string) []Effect {
	receive := func(message mbcp.Message) []Effect {
		effects, _ := m.Receive(*now, message)
		return effects
	}
	switch verb, call, _ := strings.Cut(action, " "); verb {
	case "Connect":
		return receive(about(mbcp.Connect, call, mbcp.MediaStreams{Audio: 1, Control: 2}))
	case "Connect-without-floor":
		return receive(about(mbcp.Connect, call, mbcp.MediaStreams{Audio: 1}))
	case "Connect-elsewhere":
		return receive(about(mbcp.Connect, call, mbcp.MediaStreams{Audio: 3, Control: 4}))
	case "Disconnect":
		return receive(about(mbcp.Disconnect, call))
	case "Taken":
		return receive(mbcp.Message{Type: mbcp.FloorTaken})
	case "accept":
		return m.Answer(*now, mbcp.Accepted)
	case "refuse":
		return m.Answer(*now, mbcp.Busy)
	case "REFER":
		m.Calling()
	case "202":
		return m.CallAccepted(*now)
	case "failure":
		return m.CallFailed()
	case "re-INVITE":
		return m.ReinviteAnswered(*now)
	case "leave":
		return m.Left()
	case "BYE":
		return m.Released()
	case "wait":
		d, _ := time.ParseDuration(call)
		*now = now.Add(d)
	default:
		panic("no such step: " + action)
	}
	return nil
}

func describe(effects []Effect) string {
	var words []string
	for _, e := range effects {
		word := map[EffectKind]string{
			Offered: "offered", CallStarted: "started", Connected: "connected", FloorMessage: "floor", CallEnded: "ended",
		}[e.Kind]
		if e.Kind == Send {
			word = fmt.Sprint(e.Message.Fields)
		}
		if e.NoFloorControl {
			word += " without floor"
		}
		words = append(words, word)
	}
	return strings.Join(words, " ")
}

func TestProcedures(t *testing.T) {
	const incoming = "Connect a > offered; accept > [accepted] started connected; "
	const outgoing = "REFER; 202 > started; "
	for name, script := range map[string]string{
		"incoming call":          incoming + "Connect a > [accepted]; Taken > floor; Disconnect a > [accepted] ended; Disconnect a > [accepted]",
		"own call":               outgoing + "Connect a > [accepted] connected; failure; Taken > floor; leave > ended; Taken",
		"own call never comes":   outgoing + "failure > ended",
		"REFER refused":          "REFER; failure; 202; Disconnect a > [accepted]",
		"re-INVITE":              "re-INVITE > started; Connect a > [accepted] connected; BYE > ended; Connect b; Disconnect b",
		"refused":                "Connect a > offered; refuse > [busy]; accept; Disconnect a > [accepted]; BYE",
		"other m-lines":          "Connect-elsewhere a > [not accepted]",
		"no floor control":       "Taken; Connect-without-floor a > offered; accept > [accepted] started connected without floor; Taken",
		"a second call":          incoming + "Connect b > [busy]; Disconnect b > [accepted] ended",
		"a slow answer":          "Connect a > offered; Connect a; Connect b > [busy]; Disconnect b > [accepted]; Taken; wait 1s; accept > [accepted] started connected floor",
		"given up while offered": "Connect a > offered; Disconnect a > [accepted] ended; accept",
		"Connect overtakes":      "REFER; Connect a > offered; 202; accept > [accepted] started connected; 202",
		"Disconnect overtakes":   "REFER; Disconnect a > [accepted] ended; 202",
		"floor overtakes":        "Taken; wait 1s; Taken; Connect a > offered; accept > [accepted] started connected floor",
		"floor of an old call":   "Taken; " + outgoing + "Taken > floor",
		"a flood before a call":  strings.Repeat("Taken; ", 99) + "re-INVITE > started" + strings.Repeat(" floor", maxEarly),
		"an old Disconnect": incoming + "Disconnect a > [accepted] ended; REFER; Disconnect a > [accepted]; 202 > started; " +
			"Disconnect a > [accepted]; wait 12s; Disconnect a > [accepted] ended",
		"each failure names the session": strings.Repeat(outgoing+"Disconnect pes > [accepted] ended; ", 2) +
			"REFER; Disconnect pes > [accepted] ended; " + incoming + "Disconnect pes > [accepted]",
		"an identity used again": incoming + "Disconnect a > [accepted] ended; " + incoming + "Disconnect a > [accepted] ended",
	} {
		t.Run(name, func(t *testing.T) {
			m, now, calls := New(Config{URI: "pes", Streams: mbcp.MediaStreams{Audio: 1, Control: 2}}), time.Unix(1e9, 0), false
			m.Established()
			for line := range strings.SplitSeq(script, "; ") {
				action, want, _ := strings.Cut(line, " > ")
				if got := describe(step(m, &now, action)); got != want {
					t.Fatalf("%s: effects are %q, want %q", action, got, want)
				}
				calls = strings.Contains(want, "started") || (calls && !strings.Contains(want, "ended"))
				if m.InUse() != calls || m.Media() != calls {
					t.Fatalf("%s: state is %q, and voice passes: %t", action, m.State(), m.Media())
				}
			}
		})
	}
}

// BenchmarkConnect times a Connect and its Acknowledge over loopback, in turn
// with a bare echo of the same datagram.
func BenchmarkConnect(b *testing.B) {
	connect, _ := about(mbcp.Connect, "sip:call-42@example.org", mbcp.GroupIdentity("sip:fire@example.org"),
		mbcp.MediaStreams{Audio: 1, Control: 2}, mbcp.InvitingUser("sip:ann@example.org")).MarshalBinary()
	m := New(Config{})
	m.Established()
	peers := []net.Conn{
		answering(b, func(in []byte) []byte { return in }),
		answering(b, func(in []byte) []byte {
			message, _, _ := mbcp.Parse(in)
			now := time.Now()
			m.Left()
			m.Receive(now, message)
			out, _ := m.Answer(now, mbcp.Accepted)[0].Message.AppendBinary(in[:0])
			return out
		}),
	}
	var took [2][]time.Duration
	reply := make([]byte, 1500)
	for b.Loop() {
		for i, peer := range peers {
			start := time.Now()
			_, _ = peer.Write(connect)
			if _, err := peer.Read(reply); err != nil {
				b.Fatal(err)
			}
			took[i] = append(took[i], time.Since(start))
		}
	}
	slices.Sort(took[0])
	slices.Sort(took[1])
	for _, percentile := range []int{50, 99} {
		i := len(took[0]) * percentile / 100
		b.ReportMetric(float64(took[1][i])/float64(took[0][i]), fmt.Sprintf("p%d/echo", percentile))
	}
}

func answering(b *testing.B, answer func([]byte) []byte) net.Conn {
	server, err := net.ListenUDP("udp4", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		b.Fatal(err)
	}
	client, err := net.Dial("udp4", server.LocalAddr().String())
	if err != nil {
		b.Fatal(err)
	}
	b.Cleanup(func() { _, _ = server.Close(), client.Close() })
	go func() {
		for buffer := make([]byte, 1500); ; {
			n, from, err := server.ReadFromUDPAddrPort(buffer)
			if err != nil {
				return
			}
			_, _ = server.WriteToUDPAddrPort(answer(buffer[:n]), from)
		}
	}()
	return client
}
