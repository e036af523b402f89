//go:build linux

package e2e

import (
	"io"
	"math"
	"net"
	"os"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/mcptt-go/mcptt"
	"github.com/mcptt-go/mcptt/internal/lab"
	"github.com/mcptt-go/mcptt/internal/testenv"
)

// testdata/track.nmea is made up. It has three sentences a second: four seconds at 60.17 N
// 24.94 E, and then eight going north at 30 m/s.
const standingSentences = 4 * 3

func TestGPSDMakesADaemonFireADistanceTrigger(t *testing.T) {
	testenv.OnlyLong(t)
	gpsd, curl := testenv.Tool(t, "gpsd", "gpsd"), testenv.Tool(t, "curl", "curl")
	if !testenv.InNamespace(t) { // since gpsd listens on 127.0.0.1 alone
		return
	}
	nmea, err := os.ReadFile("testdata/track.nmea")
	must(t, err)
	track := slices.Collect(strings.Lines(strings.ReplaceAll(string(nmea), "\n", "\r\n")))

	s := newSite(t)
	server := s.mcptt("lab --listen 127.0.0.1:5060 --location-distance 200 --control-room 127.0.0.1:8390")
	server.out.Await(t, "listening")
	ann := s.user("ann")
	ann.configure(ann.onnet("127.0.0.1:5060"), `positioning: {gpsd: "127.0.0.1:2948", max_age: 1h}`).run()
	ann.log.Await(t, "gpsd at 127.0.0.1:2948 is down")
	room := func(path string, args ...string) string {
		return s.start(curl, append(args, "--silent", "--fail", "http://127.0.0.1:8390"+path)...).exits(0)
	}
	awaitReport := func(what string, holds func(lab.LocationReport) bool) (report lab.LocationReport) {
		s.until(what, func() bool {
			reports := decode[[]lab.UserView](t, room("/users"))[0].Reports
			i := slices.IndexFunc(reports, holds)
			if i >= 0 {
				report = reports[i]
			}
			return i >= 0
		})
		return report
	}
	if first := awaitReport("the report at log-on", func(lab.LocationReport) bool { return true }); first.Position != nil {
		t.Errorf("without gpsd, the report is %+v", first)
	}

	receiver, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	defer func() { _ = receiver.Close() }()
	// gpsd writes to the shared memory from which a machine may set its clock, so it gets its own.
	running := s.start(testenv.Tool(t, "unshare", "util-linux"), "--ipc", gpsd, "-N", "-n", "-b", "-S", "2948", "tcp://"+receiver.Addr().String())
	ann.log.Await(t, "gpsd has no fix")
	feed, err := receiver.Accept()
	must(t, err)
	defer func() { _ = feed.Close() }()
	play := func(sentences []string) {
		_, err := io.WriteString(feed, strings.Join(sentences, ""))
		must(t, err)
	}
	// gpsd greets before it takes the WATCH, so the first sentences may go to nobody.
	s.until("a fix", func() bool {
		play(track[:standingSentences])
		return look[mcptt.Status](ann, "/status").Location.Source == mcptt.PositionGPSD
	})
	s.mcptt("location -c ann.yaml").exits(0, "at 60.17000 24.94000", "altitude 30 m", "from gpsd", "reporting active")

	play(track[standingSentences:])
	report := awaitReport("the distance trigger", func(r lab.LocationReport) bool { return slices.Contains(r.Triggers, "distance") })
	if north := (report.Position.Latitude - 60.17) * 111_195; north < 200 || north > 242 || math.Abs(report.Position.Longitude-24.94) > 2e-5 {
		t.Errorf("the trigger fired at %+v", report.Position)
	}

	running.signal(syscall.SIGTERM)
	s.until("gpsd to be missed", func() bool { return strings.Contains(s.mcptt("status -c ann.yaml").exits(0), "is down") })
	s.mcptt("location -c ann.yaml --set -33.45,-70.67 --accuracy 20").exits(0, "at -33.45000 -70.67000, within 20 m", "position given")
	room("/locate/"+ann.id(), "--request", "POST")
	awaitReport("the answer", func(r lab.LocationReport) bool { return r.Request != "" })
	s.mcptt("alert -c ann.yaml fire").exits(0)
	s.until("the alert", func() bool { return strings.Contains(room("/"), "sip:fire@example.org") })
	if table := room("/"); !strings.Contains(table, "-33.44999 -70.67000") { // the middle of its step
		t.Errorf("the control room shows\n%s", table)
	}
	s.mcptt("location -c ann.yaml --clear").exits(0, "at 60.17", "from gpsd")
	s.mcptt("location -c ann.yaml --set 60,17,24,94").exits(2, "two decimal numbers")

	for _, line := range strings.Split(strings.ReplaceAll(ann.log.String()+server.log.String(), ann.addr.String(), ""), "\n") {
		if strings.Contains(line, "60.17") || strings.Contains(line, "-70.67") {
			t.Errorf("a position is logged: %s", line)
		}
	}
}
