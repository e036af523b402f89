package sipbody

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/mcptt-go/mcptt/internal/xmltext"
	"github.com/mcptt-go/mcptt/ptt"
)

// The limits on a location configuration.
const (
	MaxTriggers   = 64  // in each of its two sets
	MaxLocationID = 128 // octets in the ID of a trigger or a request

	minCorners, maxCorners = 3, 15 // TS 23.032 5.4
)

// LocationOrder is a location configuration or a request for a report (TS 24.379 annex F.3).
type LocationOrder struct {
	// Document is the XML. It alone is written.
	Document []byte
	// Err says why it could not be read. It never quotes the document.
	Err error
	// Config is nil for a request.
	Config    *LocationConfig
	RequestID string
}

// LocationConfig says what to report, and when.
type LocationConfig struct {
	// Update adds to the configuration in force, instead of replacing it.
	Update            bool
	Normal, Emergency LocationSet
}

// LocationSet is the part of a configuration for emergencies, or for other times.
type LocationSet struct {
	// Coordinates says whether the position is asked for. It is Absent if nothing is said.
	Coordinates Flag
	// Interval is the least time between reports, or nil if it is not given.
	Interval *time.Duration
	Triggers []Trigger
}

// TriggerKind is the element that sets a trigger.
type TriggerKind string

// The triggers that can fire. Any other needs a modem.
const (
	Periodic  TriggerKind = "PeriodicReport"
	Travelled TriggerKind = "TravelledDistance"
	AnyArea   TriggerKind = "AnyAreaChange"
	EnterArea TriggerKind = "EnterSpecificAreaType"
	ExitArea  TriggerKind = "ExitSpecificAreaType"

	InitialLogOn          TriggerKind = "InitialLogOn"
	GroupCallBegan        TriggerKind = "GroupCallNonEmergency"
	PrivateCallBegan      TriggerKind = "PrivateCallNonEmergency"
	ConfigurationReceived TriggerKind = "LocationConfigurationReceived"
	AliasActivation       TriggerKind = "FunctionalAliasActivation"
	AliasDeactivation     TriggerKind = "FunctionalAliasDeactivation"
)

var triggerKinds = []TriggerKind{
	Periodic, Travelled, AnyArea, EnterArea, ExitArea,
	InitialLogOn, GroupCallBegan, PrivateCallBegan, ConfigurationReceived, AliasActivation, AliasDeactivation,
}

// Trigger is one reason to report.
type Trigger struct {
	ID string
	// Kind is empty for one that never fires.
	Kind TriggerKind
	// Amount is seconds for Periodic, and metres for Travelled.
	Amount int
	Area   Area
}

// Area is a polygon if it has corners, and otherwise a sector of a circle.
type Area struct {
	Corners []ptt.Location
	Centre  ptt.Location
	// Radius is in metres. The sector runs clockwise from Offset degrees east of north,
	// for Included degrees.
	Radius, Offset, Included int
}

func readLocationOrder(root *xmltext.Element, data []byte) (*LocationOrder, error) {
	order, f := &LocationOrder{Document: append([]byte{}, data...)}, &orderReader{}
	if config := root.First("Configuration"); config != nil {
		order.Config = f.config(config)
	} else if request := root.First("Request"); request != nil {
		order.RequestID = f.id(request.Attr("RequestId"))
	} else {
		f.fail(ErrMalformed, "location-info holds no Configuration, Request or Report")
	}
	return order, f.err
}

// orderReader keeps the first fault that it finds.
type orderReader struct{ err error }

func (f *orderReader) fail(class error, format string, args ...any) {
	if f.err == nil {
		f.err = fmt.Errorf("%w: %s", class, fmt.Sprintf(format, args...))
	}
}

func (f *orderReader) id(text string) string {
	if len(text) > MaxLocationID {
		f.fail(ErrTooLarge, "an ID has %d octets, at most %d", len(text), MaxLocationID)
	}
	return text
}

func (f *orderReader) number(e *xmltext.Element, name string, most int) int {
	n, err := strconv.Atoi(unwrap(e))
	if err != nil || n < 0 || n > most {
		f.fail(ErrMalformed, "%s is not a whole number from 0 to %d", name, most)
	}
	return n
}

const maxAmount = 1<<31 - 1

func (f *orderReader) config(e *xmltext.Element) *LocationConfig {
	scope := strings.ToLower(e.Attr("ConfigScope"))
	if scope != "" && scope != "full" && scope != "update" {
		f.fail(ErrMalformed, "ConfigScope is neither Full nor Update")
	}
	const emergency = "EmergencyTriggeringCriteria"
	shared := e.First("minimumIntervalLength") // where one server writes it
	return &LocationConfig{
		Update:    scope == "update",
		Normal:    f.set(e.First("NonEmergencyLocationInformation"), shared, e.All("TriggeringCriteria")),
		Emergency: f.set(e.First("EmergencyLocationInformation"), nil, e.Descendants(emergency)),
	}
}

func (f *orderReader) set(information, sharedInterval *xmltext.Element, criteria []*xmltext.Element) (set LocationSet) {
	if information != nil {
		set.Coordinates = FlagOf(information.First("GeographicalCoordinate") != nil)
	}
	if interval := cmp.Or(information.First("minimumIntervalLength"), sharedInterval); interval != nil {
		set.Interval = new(time.Duration(f.number(interval, "minimumIntervalLength", maxAmount)) * time.Second)
	}
	for _, e := range criteria {
		f.triggers(&set, e, "")
	}
	return set
}

// triggers finds them at any depth, since each release has nested its own in another anyExt.
func (f *orderReader) triggers(set *LocationSet, parent *xmltext.Element, outerID string) {
	for _, e := range parent.Children {
		id := e.Attr("TriggerId")
		switch known := slices.IndexFunc(triggerKinds, func(k TriggerKind) bool { return e.Is(string(k)) || e.Is(strings.TrimSuffix(string(k), "Type")) }); {
		case f.err != nil || e.Is("EmergencyTriggeringCriteria"):
		case known >= 0:
			set.Triggers = append(set.Triggers, f.trigger(e, triggerKinds[known], cmp.Or(id, e.First("GeographicalArea").Attr("TriggerId"), outerID)))
		case id != "" && !e.Is("McpttSignallingEvent") && !e.Is("GeographicalAreaChange"):
			set.Triggers = append(set.Triggers, Trigger{ID: f.id(id)}) // an Update may replace another with it
		default:
			f.triggers(set, e, id)
		}
		if len(set.Triggers) > MaxTriggers {
			f.fail(ErrTooLarge, "more than %d triggers", MaxTriggers)
		}
	}
}

func (f *orderReader) trigger(e *xmltext.Element, kind TriggerKind, id string) Trigger {
	if id == "" {
		f.fail(ErrMalformed, "%s has no TriggerId", kind)
	}
	t := Trigger{ID: f.id(id), Kind: kind}
	switch kind {
	case Periodic, Travelled:
		t.Amount = f.number(e, string(kind), maxAmount)
	case EnterArea, ExitArea:
		t.Area = f.area(cmp.Or(e.First("GeographicalArea"), e))
	}
	return t
}

func (f *orderReader) area(e *xmltext.Element) (area Area) {
	if arc := e.First("EllipsoidArcArea"); arc != nil {
		const steps = 179 // of two degrees (TS 23.032 6.7)
		return Area{
			Centre: f.point(arc.First("Center")), Radius: f.number(arc.First("Radius"), "Radius", maxAmount),
			Offset:   2 * f.number(arc.First("OffsetAngle"), "OffsetAngle", steps),
			Included: 2*f.number(arc.First("IncludedAngle"), "IncludedAngle", steps) + 2,
		}
	}
	corners := e.All("PolygonArea/Corner")
	if len(corners) < minCorners || len(corners) > maxCorners {
		f.fail(ErrMalformed, "an area needs an EllipsoidArcArea, or a PolygonArea of %d to %d corners", minCorners, maxCorners)
		return area
	}
	for _, corner := range corners {
		area.Corners = append(area.Corners, f.point(corner))
	}
	return area
}

func (f *orderReader) point(e *xmltext.Element) ptt.Location {
	if point := readPoint(e); point != nil {
		return *point
	}
	f.fail(ErrMalformed, "a point of an area needs a longitude and a latitude, each from 0 to %d", coordinateMax)
	return ptt.Location{}
}
