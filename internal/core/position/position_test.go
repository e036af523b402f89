package position

import (
	"bufio"
	"bytes"
	"errors"
	"math"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/mcptt-go/mcptt/floor/mbcp"
	"github.com/mcptt-go/mcptt/offnet/monp"
	"github.com/mcptt-go/mcptt/ptt"
)

var (
	epoch    = time.Unix(1e9, 0)
	helsinki = ptt.Location{Latitude: 60.17, Longitude: 24.94}
)

func TestTheFirstCurrentSourceIsUsed(t *testing.T) {
	host := ptt.Location{Latitude: math.NaN()}
	s := Sources{MaxAge: time.Minute, Host: func() (ptt.Location, bool) { return host, true }}
	is := func(after time.Duration, source ptt.PositionSource, stale bool) {
		t.Helper()
		now := epoch.Add(after)
		if got := s.Status(now); got.Source != source || got.Stale != stale || (s.Current(now) == nil) != (stale || source == "") {
			t.Errorf("after %v: %+v", after, got)
		}
	}
	is(0, "", false)
	s.Heard(&ptt.Position{Location: helsinki, Time: epoch}, nil)
	for _, age := range []time.Duration{30 * time.Second, time.Hour} { // the second is passed over
		if err := s.Give(epoch, ptt.Position{Time: epoch.Add(-age)}); err != nil {
			t.Fatal(err)
		}
	}
	is(29*time.Second, ptt.PositionGiven, false)
	is(30*time.Second, ptt.PositionGPSD, false)
	is(time.Minute, ptt.PositionGPSD, true)
	if got := s.Deadline(epoch).Sub(epoch); got != 30*time.Second {
		t.Errorf("the deadline is after %v", got)
	}
	s.Fixed = &helsinki
	is(time.Minute, ptt.PositionGPSD, true)
	s.gpsd = nil
	is(time.Minute, ptt.PositionGiven, true)
	s.Withdraw()
	is(time.Minute, ptt.PositionSetting, false)
	s.Heard(&ptt.Position{Location: helsinki, Time: epoch}, nil)
	host = helsinki
	is(40*time.Second, ptt.PositionHost, false)
}

func TestABadPositionIsRefusedWithoutBeingQuoted(t *testing.T) {
	for _, p := range []ptt.Position{
		{Location: ptt.Location{Latitude: 124.94}}, {Location: ptt.Location{Longitude: 224.94}}, {Location: ptt.Location{Longitude: math.NaN()}},
		{Altitude: new(1e6)}, {Accuracy: -24.94}, {Accuracy: math.Inf(1)}, {Time: epoch.Add(time.Hour)},
	} {
		if err := new(Sources).Give(epoch, p); !errors.Is(err, ptt.ErrInvalid) || strings.Contains(err.Error(), "24.94") {
			t.Errorf("%+v: %v", p, err)
		}
	}
}

var gpsdLines = []string{
	`{"class":"VERSION","release":"3.22","proto_major":3}`,
	`{"class":"TPV","device":"a","mode":3,"time":"t1","lat":60.17,"lon":24.94,"altHAE":31.5,"eph":12}`,
	`{"class":"TPV","device":"a","mode":2,"time":"t1","lat":60.17,"lon":24.94,"altHAE":31.5,"epx":3,"epy":4}`,
	`{"class":"TPV","device":"b","mode":1}`,
	`{"class":"TPV","device":"a","mode":3,"lat":600,"lon":24.94}`,
	`{"class":"TPV","device":"a","mode":3,"lat":1,"lon":2,"pad":"` + strings.Repeat("x", 2*maxLine) + `"}`,
	`$GPGGA,`,
	`{"class":"TPV","device":"a","mode":1,"lat":60.17,"lon":24.94}`,
	`{"class":"DEVICE","path":"a","activated":0}`,
}

func TestWhatGPSDSays(t *testing.T) {
	want := map[int]any{
		0: errNoFix, 7: errNoFix, 8: errNoFix,
		1: ptt.Position{Location: helsinki, Altitude: new(31.5), Accuracy: 12, Time: epoch.Add(time.Second)},
		2: ptt.Position{Location: helsinki, Accuracy: 4, Time: epoch.Add(time.Second)},
	}
	var s session
	lines := bufio.NewReaderSize(strings.NewReader(strings.Join(gpsdLines, "\r\n")+"\r\n"), maxLine)
	for i := range gpsdLines {
		line, err := readLine(lines)
		if err != nil {
			t.Fatal(err)
		}
		var got any
		if fix, err := s.read(epoch.Add(time.Duration(i)*time.Second), line); err != nil {
			got = err
		} else if fix != nil {
			got = *fix
		}
		if !reflect.DeepEqual(got, want[i]) {
			t.Errorf("line %d gave %+v", i, got)
		}
	}
}

func FuzzGPSD(f *testing.F) {
	for _, line := range gpsdLines {
		f.Add([]byte(line[:min(len(line), 200)]))
	}
	f.Fuzz(func(t *testing.T, line []byte) {
		if fix, _ := new(session).read(epoch, line); fix != nil && Check(*fix) != nil {
			t.Fatalf("took %+v", fix)
		}
	})
}

func TestAddresses(t *testing.T) {
	for address, want := range map[string]uint16{
		"localhost": 2947, "127.0.0.1:1": 1, "::1": 2947, "[::1]": 2947, "[::1]:7": 7,
		":2947": 0, "a:0": 0, "a:70000": 0, "tcp://a:1": 0, "gpsd://a": 0, "/dev/ttyUSB0": 0,
	} {
		if _, port, err := SplitAddress(address); port != want || (err == nil) != (want != 0) {
			t.Errorf("%s: port %d, %v", address, port, err)
		}
	}
}

func TestMasking(t *testing.T) {
	for text, want := range map[string]string{
		`<l:longitude type="Normal"><l:threebytes> 116</l:threebytes></l:longitude><latitude>56</latitude><TriggerId>60</TriggerId>`: `<l:longitude type="Normal"><l:threebytes> ***</l:threebytes></l:longitude><latitude>**</latitude><TriggerId>60</TriggerId>`,
		`%3Clatitude%20type%3D%22Normal%22%3E%3Cthreebytes%3E56%3C/threebytes%3E%3C/latitude%3E%0D%0A--part0`:                        `%3Clatitude%20type%3D%22Normal%22%3E%3Cthreebytes%3E**%3C/threebytes%3E%3C/latitude%3E%0D%0A--part0`,
		`<altitude><twobytes>-12</twobytes></altitude>`:                                                                              `<altitude><twobytes>***</twobytes></altitude>`,
	} {
		if got := Masked(ptt.SIP, []byte(text)); string(got) != want {
			t.Errorf("got %s", got)
		}
	}

	at := mbcp.LocationAt(60.17, 24.94)
	taken, _ := mbcp.Message{Type: mbcp.FloorTaken, Fields: []mbcp.Field{at, mbcp.Locations{at}, mbcp.BroadcastCall}}.MarshalBinary()
	masked := Masked(ptt.MCPT, taken)
	m, _, _, err := mbcp.ParseTolerant(masked)
	if flags, _ := mbcp.Get[mbcp.FloorIndicator](m); err != nil || flags != mbcp.BroadcastCall || bytes.Contains(masked, at.Value) || !bytes.Contains(taken, at.Value) {
		t.Errorf("Floor Taken became %x: %v", masked, err)
	}

	alert, _ := monp.Append(nil, &monp.GroupEmergencyAlert{Group: "sip:g@x", Originator: "sip:a@x", Organization: "o", Location: []byte("right here")}, 0)
	if got := Masked(ptt.MONP, alert); !bytes.HasSuffix(got, []byte("**********")) || !bytes.Contains(got, []byte("sip:a@x")) {
		t.Errorf("the alert became %q", got)
	}
}

func FuzzMasked(f *testing.F) {
	f.Add([]byte("\x80\xcc\x00\x04\x00\x00\x00\x01MCPT\x13\x07\x06\x55\x93\x3a<latitude>1"))
	f.Fuzz(func(t *testing.T, wire []byte) {
		for _, protocol := range []ptt.Protocol{ptt.SIP, ptt.MCPT, ptt.MONP} {
			if len(Masked(protocol, wire)) != len(wire) {
				t.Fatal("the length has changed")
			}
		}
	})
}
