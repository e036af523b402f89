package scenario

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"math"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/mcptt-go/mcptt"
	"github.com/mcptt-go/mcptt/internal/testenv"
	"github.com/mcptt-go/mcptt/internal/testenv/bubble"
	"github.com/mcptt-go/mcptt/mcptttest"
)

var harbour = mcptt.Location{Latitude: 60.17, Longitude: 24.94}

func northOfHarbour(metres float64) mcptt.Location {
	return mcptt.Location{Latitude: harbour.Latitude + metres/111_195, Longitude: harbour.Longitude}
}

func isNear(a, b mcptt.Location) bool {
	return math.Abs(a.Latitude-b.Latitude)+math.Abs(a.Longitude-b.Longitude) < 3e-5
}

func locationConfig(inside string) string {
	return `<location-info xmlns="urn:3gpp:ns:mcpttLocationInfo:1.0"><Configuration>` + inside + `</Configuration></location-info>`
}

func triggeredBy(triggers string) string {
	return locationConfig("<TriggeringCriteria>" + triggers + "</TriggeringCriteria>")
}

const (
	everyTen     = `<PeriodicReport TriggerId="ten">10</PeriodicReport>`
	everyHundred = `<TravelledDistance TriggerId="far">100</TravelledDistance>`
)

// tracked is a client whose reports are being read.
type tracked struct {
	*mcptttest.Client
	t       *testing.T
	site    *mcptttest.Site
	notices *mcptt.Subscription
	read    time.Time
}

func track(t *testing.T, options mcptttest.Options, client mcptttest.ClientOptions) *tracked {
	site := mcptttest.NewSite(t, options)
	ann := &tracked{Client: site.NewClient("ann", client), t: t, site: site}
	ann.notices = ann.Subscribe(mcptt.EventNotice)
	return ann
}

func (c *tracked) goTo(metres float64) {
	c.t.Helper()
	must(c.t, c.SetPosition(mcptt.Position{Location: northOfHarbour(metres)}))
}

func (c *tracked) isTold(document string, want int) {
	c.t.Helper()
	if got := c.site.Server.SendLocation(c.Host.User, document); got != want {
		c.t.Errorf("got %d, want %d for %.200s", got, want, document)
	}
}

func (c *tracked) newReports(wait time.Duration) []mcptttest.LocationReport {
	time.Sleep(wait)
	reports := slices.DeleteFunc(c.site.Server.View(c.Host.User).Reports, func(r mcptttest.LocationReport) bool { return !r.At.After(c.read) })
	if len(reports) > 0 {
		c.read = reports[len(reports)-1].At
	}
	return reports
}

// reports waits, and checks what has come since it last looked: each report's request and
// triggers, "!" for an emergency, and its metres from the harbour.
func (c *tracked) reports(wait time.Duration, want ...string) {
	c.t.Helper()
	var got []string
	for _, r := range c.newReports(wait) {
		words := append([]string{r.Request}, r.Triggers...)
		if r.Emergency {
			words = append(words, "!")
		}
		if r.Position != nil {
			words = append(words, fmt.Sprint(10*int(math.Round((r.Position.Latitude-harbour.Latitude)*11_119.5))))
		}
		got = append(got, strings.TrimSpace(strings.Join(words, " ")))
	}
	if !slices.Equal(got, want) {
		c.t.Errorf("the server got %q, want %q", got, want)
	}
}

func (c *tracked) noticesOf(kind mcptt.NoticeKind) (n int) {
	for {
		select {
		case e := <-c.notices.Events():
			if e.Notice != nil && e.Notice.Kind == kind {
				n++
			}
		case <-time.After(time.Millisecond):
			return n
		}
	}
}

func (c *tracked) isReporting(want mcptt.Reporting) {
	c.t.Helper()
	if got := c.Status().Location; got.Reporting != want || (got.ReportProblem != "") != (want == mcptt.ReportingFailing) {
		c.t.Errorf("the status is %+v, want %s", got, want)
	}
}

func TestLocationIsReportedAsConfigured(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		ann := track(t, mcptttest.Options{LocationConfig: locationConfig(`<TriggeringCriteria>` + everyHundred +
			`<McpttSignallingEvent><InitialLogOn TriggerId="hello"/><GroupCallNonEmergency TriggerId="group"/><PrivateCallNonEmergency TriggerId="private"/></McpttSignallingEvent>` +
			`</TriggeringCriteria><anyExt><EmergencyTriggeringCriteria><PeriodicReport TriggerId="fast">2</PeriodicReport></EmergencyTriggeringCriteria></anyExt>`)},
			mcptttest.ClientOptions{Configure: func(c *mcptt.Config) { c.Location, c.Positioning.MaxAge = new(harbour), time.Hour }})
		bob := &tracked{Client: ann.site.NewClient("bob", mcptttest.ClientOptions{}), t: t, site: ann.site}
		ann.reports(2*time.Second, "hello 0")
		ann.isReporting(mcptt.ReportingActive)
		ann.goTo(90)
		ann.reports(2 * time.Second)
		ann.goTo(120)
		ann.reports(2*time.Second, "far 120")
		ann.site.Server.RequestLocation(ann.Host.User)
		ann.reports(2*time.Second, "r1 120")

		private, err := ann.Dial(mcptt.CallRequest{Kind: mcptt.KindPrivate, Target: mcptt.Target(bob.Host.User)})
		must(t, err)
		ann.reports(2*time.Second, "private 120")
		must(t, ann.Hangup(private.ID))
		call, err := ann.Dial(mcptt.CallRequest{Kind: mcptt.KindGroup, Target: mcptt.Target(mcptttest.Group)})
		must(t, err)
		ann.reports(2*time.Second, "group 120")
		must(t, ann.SetPriority(call.ID, mcptt.PriorityEmergency))
		ann.reports(5*time.Second, "fast ! 120", "fast ! 120")
		bob.reports(0, "hello", "private", "group") // he only listens to her emergency
		must(t, ann.Hangup(call.ID))
		ann.reports(5 * time.Second)

		alert, err := ann.RaiseAlert(mcptttest.Group)
		must(t, err)
		ann.reports(3*time.Second, "fast ! 120")
		if view := ann.site.Server.View(ann.Host.User); !slices.Equal(view.Alerts, []mcptt.GroupID{mcptttest.Group}) || !isNear(view.Position.Location, northOfHarbour(120)) {
			t.Errorf("the control room sees %+v", view)
		}
		must(t, ann.CancelAlert(alert.ID))
		ann.reports(time.Minute)
		if view := ann.site.Server.View(ann.Host.User); len(view.Alerts) > 0 || !view.InService {
			t.Errorf("after the alert, the control room sees %+v", view)
		}
	})
}

func TestAnEmergencyThatWasEndedIsNoLongerTheUsers(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		ann := track(t, mcptttest.Options{}, mcptttest.ClientOptions{Only: mcptt.OnNetwork})
		bob := ann.site.NewClient("bob", mcptttest.ClientOptions{Only: mcptt.OnNetwork})
		_, err := ann.Dial(mcptt.CallRequest{Kind: mcptt.KindGroup, Target: mcptt.Target(mcptttest.Group), Priority: mcptt.PriorityEmergency})
		must(t, err)
		time.Sleep(time.Second)
		ann.site.Server.RequestLocation(ann.Host.User)
		ann.reports(time.Second, "r1 !")
		for _, priority := range []mcptt.Priority{mcptt.PriorityNormal, mcptt.PriorityEmergency} {
			must(t, bob.SetPriority(bob.Calls()[0].ID, priority))
			time.Sleep(time.Second)
			if got := ann.Calls()[0].Priority; got != priority {
				t.Fatalf("Ann's call is %s, want %s", got, priority)
			}
		}
		ann.site.Server.RequestLocation(ann.Host.User)
		ann.reports(time.Second, "r2")
	})
}

func TestAHostsPositionFiresAnAreaOnTheDateLine(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		began := time.Now()
		sailing := func() (mcptt.Location, bool) { // east along the equator, a degree a minute
			return mcptt.Location{Longitude: math.Remainder(178.5+time.Since(began).Minutes(), 360)}, true
		}
		ann := track(t, mcptttest.Options{}, mcptttest.ClientOptions{Only: mcptt.OnNetwork, Options: []mcptt.Option{mcptt.WithLocation(sailing)}})
		const north, south, west, east = 93206, 8481814, 8342004, 8435211 // 1 N, 1 S, 179 E, 179 W
		var area string
		for _, c := range [][2]int{{north, west}, {north, east}, {south, east}, {south, west}} {
			area += fmt.Sprintf("<Corner><longitude>%d</longitude><latitude>%d</latitude></Corner>", c[1], c[0])
		}
		area = "<GeographicalArea><PolygonArea>" + area + "</PolygonArea></GeographicalArea>"
		ann.isTold(triggeredBy(`<GeographicalAreaChange><EnterSpecificAreaType TriggerId="in">`+area+`</EnterSpecificAreaType>`+
			`<ExitSpecificAreaType TriggerId="out">`+area+`</ExitSpecificAreaType></GeographicalAreaChange>`), 200)
		reports := ann.newReports(4 * time.Minute)
		if len(reports) != 2 || reports[0].Triggers[0] != "in" || reports[1].Triggers[0] != "out" ||
			math.Abs(reports[0].Position.Longitude-179) > 0.02 || math.Abs(reports[1].Position.Longitude+179) > 0.02 {
			t.Errorf("the server got %+v", reports)
		}
	})
}

func TestABadConfigurationLeavesTheOldOne(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		ann := track(t, mcptttest.Options{}, mcptttest.ClientOptions{Transport: mcptttest.TCP})
		ann.isTold(triggeredBy(everyTen), 200)
		ann.isTold(triggeredBy(everyHundred)[:150], 400)
		ann.isTold(triggeredBy(`<PeriodicReport TriggerId="ten">often</PeriodicReport>`), 400)
		ann.isTold(triggeredBy(strings.Repeat(everyHundred, 65)), 413)
		ann.reports(25*time.Second, "ten", "ten")
		if n := ann.noticesOf(mcptt.NoticeWarning); n != 3 {
			t.Errorf("%d warnings", n)
		}
	})
}

func TestNoServerGetsMoreThanAReportASecond(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		ann := track(t, mcptttest.Options{}, mcptttest.ClientOptions{})
		answers := map[int]int{}
		for i := range 50 {
			ann.goTo(float64(10 * i))
			ann.isTold(locationConfig(`<minimumIntervalLength>0</minimumIntervalLength><TriggeringCriteria><PeriodicReport TriggerId="p">0</PeriodicReport>`+
				`<TravelledDistance TriggerId="d">0</TravelledDistance><McpttSignallingEvent><LocationConfigurationReceived TriggerId="c"/></McpttSignallingEvent></TriggeringCriteria>`), 200)
			answers[ann.site.Server.RequestLocation(ann.Host.User)]++
			time.Sleep(100 * time.Millisecond)
		}
		reports := ann.newReports(15 * time.Second)
		for i, r := range reports {
			if i > 0 && r.At.Sub(reports[i-1].At) < time.Second {
				t.Errorf("%v between two reports", r.At.Sub(reports[i-1].At))
			}
			if r.Request != "" {
				answers[200]--
			}
		}
		if len(reports) < 19 || answers[200] != 0 || answers[486] == 0 || len(answers) != 2 {
			t.Errorf("%d reports; requests by their answer, less those reported on: %v", len(reports), answers)
		}
	})
}

func TestAnOutageIsToldAndFollowedByOneReport(t *testing.T) {
	for _, transport := range []mcptttest.Transport{mcptttest.UDP, mcptttest.TCP} {
		bubble.Test(t, func(t *testing.T) {
			ann := track(t, mcptttest.Options{}, mcptttest.ClientOptions{Transport: transport, Configure: func(c *mcptt.Config) { c.Positioning.MaxAge = time.Hour }})
			ann.goTo(0)
			ann.isTold(triggeredBy(everyHundred), 200)
			ann.Host.SetLink(linkDown)
			for i := 1; i <= 10; i++ {
				ann.goTo(float64(200 * i))
				time.Sleep(30 * time.Second)
			}
			ann.isReporting(mcptt.ReportingFailing)
			ann.Host.SetLink(linkUp)
			ann.reports(2*time.Minute, "far 2000")
			ann.isReporting(mcptt.ReportingActive)
			if n := ann.noticesOf(mcptt.NoticeLocationUnsent); n != 1 {
				t.Errorf("%s: the user was told %d times", transport, n)
			}
		})
	}
}

func TestTheSettingTurnsReportsOff(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		ann := track(t, mcptttest.Options{LocationConfig: triggeredBy(everyTen)}, mcptttest.ClientOptions{Configure: func(c *mcptt.Config) {
			c.Location, c.Positioning.Reporting = new(harbour), new(false)
		}})
		if status := ann.site.Server.RequestLocation(ann.Host.User); status != 403 {
			t.Errorf("a request got %d", status)
		}
		ann.reports(65 * time.Second)
		ann.isReporting(mcptt.ReportingOff)
		_, err := ann.Settings().Patch([]byte(`{"positioning": {"reporting": true}}`), mcptt.ChangeOptions{})
		must(t, err)
		ann.reports(time.Second, "ten 0")
	})
}

func TestAStalePositionIsNotSent(t *testing.T) {
	for _, network := range []mcptt.Network{mcptt.OnNetwork, mcptt.OffNetwork} {
		bubble.Test(t, func(t *testing.T) {
			ann := track(t, mcptttest.Options{}, mcptttest.ClientOptions{})
			bob := ann.site.NewClient("bob", mcptttest.ClientOptions{Only: network})
			ann.goTo(0)
			for _, want := range []string{"r1 0", "r2"} {
				ann.site.Server.RequestLocation(ann.Host.User)
				ann.reports(time.Second, want)
				alert, err := ann.RaiseAlert(mcptttest.Group)
				must(t, err)
				time.Sleep(time.Second)
				_, status := ann.Position()
				if seen := bob.Alerts(); len(seen) != 1 || (seen[0].Location == nil) != (want == "r2") || status.Stale != (want == "r2") {
					t.Errorf("%s-network: with %+v, Bob sees %+v", network, status, seen)
				}
				must(t, ann.CancelAlert(alert.ID))
				time.Sleep(time.Minute)
			}
		})
	}
}

func TestNoPositionIsLoggedOrTraced(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		var log testenv.Log
		ann := track(t, mcptttest.Options{
			LocationConfig: triggeredBy(everyTen), Log: slog.New(slog.NewTextHandler(&log, &slog.HandlerOptions{Level: slog.LevelDebug})),
		}, mcptttest.ClientOptions{})
		ann.site.NewClient("bob", mcptttest.ClientOptions{})
		var mu sync.Mutex
		var trace, wire []byte
		keep := func(into *[]byte, data []byte) {
			mu.Lock()
			defer mu.Unlock()
			*into = append(*into, data...)
		}
		ann.Observe(func(e mcptt.Event) { keep(&trace, e.Message.Wire) }, mcptt.EventMessage)
		ann.Host.Watch(func(p mcptttest.Packet) { keep(&wire, p.Payload) })
		ann.goTo(0)
		_, err := ann.RaiseAlert(mcptttest.Group)
		call, dialErr := ann.Dial(mcptt.CallRequest{Kind: mcptt.KindGroup, Target: mcptt.Target(mcptttest.Group), Priority: mcptt.PriorityEmergency})
		must(t, errors.Join(err, dialErr))
		time.Sleep(11 * time.Second)
		_, err = ann.Say(t.Context(), call.ID, 1)
		must(t, err)
		mu.Lock()
		defer mu.Unlock()
		for _, form := range []string{">5608250<", "%3E5608250", ">1162288<", "60.170000", "\x55\x93\x3a\x11\xbc\x30"} {
			if !bytes.Contains(wire, []byte(form)) || bytes.Contains(trace, []byte(form)) || strings.Contains(log.String(), form) {
				t.Errorf("%q is not sent, or is traced or logged", form)
			}
		}
	})
}

func TestGPSDIsFollowedThroughItsFaults(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		ann := track(t, mcptttest.Options{LocationConfig: triggeredBy(everyHundred)}, mcptttest.ClientOptions{
			Configure: func(c *mcptt.Config) { c.Positioning.GPSD = "gps.example.org" },
		})
		gpsdIs := func(after time.Duration, problem string) {
			t.Helper()
			time.Sleep(after)
			if got := ann.Status().Location.GPSDProblem; !strings.Contains(got, problem) || (got == "") != (problem == "") {
				t.Errorf("the problem is %q, want %q", got, problem)
			}
		}
		gpsdIs(time.Second, "is down")
		gps := ann.site.NewHost("gps")
		listener, err := gps.ListenTCP(netip.AddrPortFrom(gps.Addr(), 2947))
		must(t, err)
		defer func() { _ = listener.Close() }()
		serve := func() net.Conn {
			conn, err := listener.Accept()
			must(t, err)
			t.Cleanup(func() { _ = conn.Close() })
			_, _ = io.WriteString(conn, `{"class":"VERSION"}`+"\r\n")
			return conn
		}
		fix := func(conn net.Conn, metres float64) {
			fmt.Fprintf(conn, `{"class":"TPV","mode":2,"time":"%v","lat":%[1]v,"lon":24.94}`+"\r\n", northOfHarbour(metres).Latitude)
		}
		conn := serve()
		gpsdIs(time.Second, "no fix")
		fix(conn, 0)
		gpsdIs(time.Second, "")
		_ = conn.Close()
		gpsdIs(time.Millisecond, "is down")
		fix(serve(), 150)
		ann.reports(time.Second, "far 150")
		conn = serve() // after a minute of silence
		fix(conn, 150) // the old one again
		gpsdIs(time.Second, "no fix")
		if status := ann.Status().Location; !status.Stale || status.Source != mcptt.PositionGPSD {
			t.Errorf("the status is %+v", status)
		}
		fix(conn, 300)
		ann.reports(time.Second, "far 300")
	})
}

func TestAnAliasFiresItsLocationTriggers(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		ann := track(t, mcptttest.Options{LocationConfig: triggeredBy(`<McpttSignallingEvent><anyExt>` +
			`<FunctionalAliasActivation TriggerId="taken"/><FunctionalAliasDeactivation TriggerId="left"/></anyExt></McpttSignallingEvent>`)}, mcptttest.ClientOptions{})
		_, err := ann.ActivateAlias("sip:pump1@example.org")
		must(t, err)
		ann.reports(5*time.Second, "taken")
		_, err = ann.DeactivateAlias("sip:pump1@example.org")
		must(t, err)
		ann.reports(5*time.Second, "left")
	})
}

func TestLocationGoesUnderXMLProtection(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		ann := track(t, mcptttest.Options{Protect: true, LocationConfig: triggeredBy(everyTen)}, mcptttest.ClientOptions{Only: mcptt.OnNetwork})
		ann.Host.Watch(func(p mcptttest.Packet) {
			if bytes.Contains(p.Payload, []byte("threebytes")) || bytes.Contains(p.Payload, []byte("twobytes")) {
				t.Errorf("in clear:\n%s", p.Payload)
			}
		})
		must(t, ann.SetPosition(mcptt.Position{Location: northOfHarbour(1000), Altitude: new(-12.0), Accuracy: 50}))
		reports := ann.newReports(11 * time.Second)
		if len(reports) != 1 || !isNear(reports[0].Position.Location, northOfHarbour(1000)) || *reports[0].Position.Altitude != -12 || int(reports[0].Position.Accuracy) != 51 {
			t.Fatalf("the server got %+v", reports)
		}
		ann.isTold(triggeredBy(`<GeographicalAreaChange><EnterSpecificAreaType TriggerId="in"><GeographicalArea><EllipsoidArcArea><Center>`+
			`<longitude type="Normal"><threebytes>1162288</threebytes></longitude><latitude type="Normal"><threebytes>5608250</threebytes></latitude></Center>`+
			`<Radius>500</Radius><OffsetAngle>0</OffsetAngle><IncludedAngle>179</IncludedAngle></EllipsoidArcArea></GeographicalArea></EnterSpecificAreaType></GeographicalAreaChange>`), 200)
		ann.goTo(400)
		ann.reports(2*time.Second, "in 400")
	})
}
