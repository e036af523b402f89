package sipbody

import (
	"errors"
	"fmt"
	"math"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/mcptt-go/mcptt/ptt"
)

func TestCoordinatesHaveTheirWorkedValues(t *testing.T) {
	for at, want := range map[ptt.Location][2]int64{
		{Latitude: 60.17, Longitude: 24.94}:   {5608250, 1162288},
		{Latitude: -33.45, Longitude: -70.67}: {11506373, 13483755},
		{Latitude: 90, Longitude: 180}:        {0x7fffff, 0x800000},
		{Latitude: -90, Longitude: -180}:      {0xffffff, 0x800000},
		{Latitude: -1e-9, Longitude: -1e-9}:   {0x800000, 0xffffff},
		{}:                                    {0, 0},
	} {
		if latitude, longitude := encodePosition(at); [2]int64{latitude, longitude} != want {
			t.Errorf("%v is coded as %d, %d; want %d", at, latitude, longitude, want)
		}
	}
	for metres, want := range map[float64]int{0.5: 1, 50: 19, 51.2: 20, 1e9: 127} {
		if got := encodeUncertainty(metres); got != want {
			t.Errorf("%v m is coded as %d, want %d", metres, got, want)
		}
	}
}

func TestCoordinatesComeBackWithinHalfAStep(t *testing.T) {
	const halfStep = 45.000001 / (1 << 23)
	for _, latitude := range []float64{-90, -89.999999, -33.45, -1e-9, 0, 1e-9, 60.17, 89.999999, 90} {
		for _, longitude := range []float64{-180, -179.999999, -70.67, -1e-9, 0, 24.94, 179.999999, 180} {
			body, err := Parse(Body{Location: &Location{Position: &ptt.Location{Latitude: latitude, Longitude: longitude}}}.Marshal())
			if err != nil {
				t.Fatal(err)
			}
			got := body.Location.Position
			if math.Abs(got.Latitude-latitude) > halfStep || math.Abs(math.Remainder(got.Longitude-longitude, 360)) > 2*halfStep ||
				math.Abs(got.Latitude) > 90 || math.Abs(got.Longitude) > 180 {
				t.Errorf("%v, %v came back as %v", latitude, longitude, got)
			}
		}
	}
}

func TestAReportOnTheWire(t *testing.T) {
	report := &Location{ReportID: `r"1`, Triggers: []string{"every-60", "<b>"}}
	report.SetPosition(ptt.Position{
		Location: ptt.Location{Latitude: 60.17, Longitude: 24.94}, Altitude: new(-12.4), Accuracy: 50,
		Time: time.Date(2026, 3, 1, 10, 0, 0, 0, time.FixedZone("", 2*3600)),
	})
	const want = `<location-info xmlns="urn:3gpp:ns:mcpttLocationInfo:1.0"><Report ReportID="r&#34;1" ReportType="NonEmergency">` +
		`<TriggerId>every-60</TriggerId><TriggerId>&lt;b&gt;</TriggerId><CurrentLocation><CurrentCoordinate>` +
		`<longitude type="Normal"><threebytes>1162288</threebytes></longitude><latitude type="Normal"><threebytes>5608250</threebytes></latitude>` +
		`<anyExt><altitude type="Normal"><twobytes>-12</twobytes></altitude>` +
		`<horizontalaccuracy type="Normal"><onebyteunsignedhalfrange>19</onebyteunsignedhalfrange></horizontalaccuracy></anyExt>` +
		`</CurrentCoordinate><anyExt><locTimestamp>2026-03-01T08:00:00Z</locTimestamp></anyExt></CurrentLocation></Report></location-info>`
	if got := string(report.marshal()); !strings.HasSuffix(got, want) {
		t.Errorf("got %s", got)
	}
}

const corner = `<Corner><longitude type="Normal"><threebytes>1162288</threebytes></longitude><latitude>5608250</latitude></Corner>`

const wholeConfiguration = `<l:location-info xmlns:l="urn:3gpp:ns:mcpttLocationInfo:1.0"><l:Configuration ConfigScope="Update">
<NonEmergencyLocationInformation><ServingEcgi/></NonEmergencyLocationInformation><MinimumIntervalLength>10</MinimumIntervalLength>
<EmergencyLocationInformation><GeographicalCoordinate/><minimumIntervalLength>0</minimumIntervalLength></EmergencyLocationInformation>
<TriggeringCriteria><CellChange><AnyCellChange TriggerId="cell"/></CellChange><PeriodicReport TriggerId="p"> 60 </PeriodicReport>
<McpttSignallingEvent><InitialLogOn TriggerId="on"/><anyExt><FunctionalAliasActivation TriggerId="fa"/></anyExt></McpttSignallingEvent>
<GeographicalAreaChange><EnterSpecificAreaType TriggerId="in"><GeographicalArea><PolygonArea>` + corner + corner + corner + `</PolygonArea></GeographicalArea></EnterSpecificAreaType>
<ExitSpecificAreaType TriggerId="out"><GeographicalArea><EllipsoidArcArea><Center><longitude>1162288</longitude><latitude>5608250</latitude></Center>
<Radius>500</Radius><OffsetAngle>45</OffsetAngle><IncludedAngle>179</IncludedAngle></EllipsoidArcArea></GeographicalArea></ExitSpecificAreaType></GeographicalAreaChange>
</TriggeringCriteria><anyExt><EmergencyTriggeringCriteria><TravelledDistance TriggerId="d">20</TravelledDistance></EmergencyTriggeringCriteria></anyExt>
</l:Configuration></l:location-info>`

func TestAConfigurationIsReadWhole(t *testing.T) {
	at := *decodePosition(5608250, 1162288)
	want := &LocationConfig{
		Update: true,
		Normal: LocationSet{Coordinates: False, Interval: new(10 * time.Second), Triggers: []Trigger{
			{ID: "cell"}, {ID: "p", Kind: Periodic, Amount: 60}, {ID: "on", Kind: InitialLogOn}, {ID: "fa", Kind: AliasActivation},
			{ID: "in", Kind: EnterArea, Area: Area{Corners: []ptt.Location{at, at, at}}},
			{ID: "out", Kind: ExitArea, Area: Area{Centre: at, Radius: 500, Offset: 90, Included: 360}},
		}},
		Emergency: LocationSet{Coordinates: True, Interval: new(time.Duration(0)), Triggers: []Trigger{{ID: "d", Kind: Travelled, Amount: 20}}},
	}
	if body, err := Parse(TypeLocation, []byte(wholeConfiguration)); err != nil || !reflect.DeepEqual(body.LocationOrder.Config, want) {
		t.Errorf("got %+v, %v", body.LocationOrder, err)
	}
	if body, err := Parse(TypeLocation, []byte(`<location-info><Request RequestID="7"/></location-info>`)); err != nil || body.LocationOrder.RequestID != "7" {
		t.Errorf("a request: got %+v, %v", body.LocationOrder, err)
	}
}

func badConfigurations() map[string]error {
	spoilt := func(old, with string) string { return strings.Replace(wholeConfiguration, old, with, 1) }
	return map[string]error{
		wholeConfiguration[:300]:                        ErrMalformed,
		`<location-info/>`:                              ErrMalformed,
		spoilt("Update", "Partial"):                     ErrMalformed,
		spoilt(" 60 ", "-1"):                            ErrMalformed,
		spoilt(" 60 ", "99999999999999999999"):          ErrMalformed,
		spoilt(">10<", ">soon<"):                        ErrMalformed,
		spoilt(` TriggerId="p"`, ""):                    ErrMalformed,
		spoilt(corner, ""):                              ErrMalformed,
		spoilt(corner, strings.Repeat(corner, 14)):      ErrMalformed,
		spoilt("5608250", "56082500"):                   ErrMalformed,
		spoilt(`"Normal"`, `"Encrypted"`):               ErrMalformed,
		spoilt(">179<", ">180<"):                        ErrMalformed,
		spoilt("<Radius>500</Radius>", ""):              ErrMalformed,
		spoilt(`"p"`, `"`+strings.Repeat("p", 129)+`"`): ErrTooLarge,
		spoilt("<CellChange>", strings.Repeat(`<PeriodicReport TriggerId="x">1</PeriodicReport>`, 59)+"<CellChange>"): ErrTooLarge,
	}
}

func TestABadConfigurationIsAnErrorThatQuotesNoPosition(t *testing.T) {
	for document, want := range badConfigurations() {
		if _, err := Parse(TypeLocation, []byte(document)); !errors.Is(err, want) || strings.Contains(fmt.Sprint(err), "5608250") {
			t.Errorf("got %v, want %v from\n%s", err, want, document)
		}
		order := &LocationOrder{Document: []byte(document)}
		body, err := Parse(Body{Info: &Info{}, LocationOrder: order}.Marshal())
		if err != nil || body.Service() != ServiceLocation || !errors.Is(body.LocationOrder.Err, want) {
			t.Errorf("beside mcptt-info: got %+v, %v", body, err)
		}
		if body, err = Parse(Body{Info: &Info{Alert: True}, LocationOrder: order}.Marshal()); err != nil || body.Service() != ServiceAlert {
			t.Errorf("beside an alert: got %+v, %v", body, err)
		}
	}
}

func FuzzLocation(f *testing.F) {
	f.Add(wholeConfiguration)
	f.Add(string((&Location{Position: &ptt.Location{}, Altitude: new(1.0), Accuracy: 3, Time: time.Unix(1e9, 0)}).marshal()))
	for document := range badConfigurations() {
		f.Add(document)
	}
	f.Fuzz(func(t *testing.T, document string) {
		first, err := Parse(TypeLocation, []byte(document))
		if err != nil || first.Service() == "" {
			return
		}
		if order := first.LocationOrder; order != nil && order.Config != nil && max(len(order.Config.Normal.Triggers), len(order.Config.Emergency.Triggers)) > MaxTriggers {
			t.Fatal("too many triggers")
		}
		second, err := Parse(first.Marshal())
		if first.Lapsed, second.Lapsed = false, false; !errors.Is(err, ErrTooLarge) && !reflect.DeepEqual(first, second) {
			t.Fatalf("read %+v, and after writing it %+v, %v", first.Location, second.Location, err)
		}
	})
}
