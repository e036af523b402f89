package sipbody

import (
	"math"
	"strconv"
	"time"

	"github.com/mcptt-go/mcptt/internal/xmltext"
	"github.com/mcptt-go/mcptt/ptt"
)

// Location is a location report (TS 24.379 annex F.3).
type Location struct {
	Emergency bool
	// ReportID is that of the request that it answers, and Triggers are those that fired.
	ReportID string
	Triggers []string
	// Position is nil when the report has none. It is coded in 24 bits for each
	// axis, so it comes back up to 1.4 m from where it was.
	Position *ptt.Location
	// The rest is about Position, as in ptt.Position.
	Altitude *float64
	Accuracy float64
	Time     time.Time
}

// SetPosition fills in all that is known of a position.
func (l *Location) SetPosition(p ptt.Position) {
	l.Position, l.Altitude, l.Accuracy, l.Time = &p.Location, p.Altitude, p.Accuracy, p.Time
}

// The coding of TS 23.032 clause 6.1: latitude is a sign and a magnitude,
// longitude is in two's complement.
const (
	signBit       = 1 << 23
	coordinateMax = 1<<24 - 1
)

func encodePosition(p ptt.Location) (latitude, longitude int64) {
	latitude = int64(min(math.Abs(p.Latitude)*signBit/90, signBit-1)) & (signBit - 1)
	if p.Latitude < 0 {
		latitude |= signBit
	}
	return latitude, int64(math.Floor(p.Longitude*signBit/180)) & coordinateMax
}

// decodePosition gives the middle of the step.
func decodePosition(latitude, longitude int64) *ptt.Location {
	if longitude&signBit != 0 {
		longitude -= 2 * signBit
	}
	p := &ptt.Location{Latitude: (float64(latitude&^signBit) + 0.5) * 90 / signBit, Longitude: (float64(longitude) + 0.5) * 180 / signBit}
	if latitude&signBit != 0 {
		p.Latitude = -p.Latitude
	}
	return p
}

// maxUncertainty is the largest code of TS 23.032 6.2, for about 1800 km.
const maxUncertainty = 127

func uncertainty(code int) float64 { return 10 * (math.Pow(1.1, float64(code)) - 1) }

func encodeUncertainty(metres float64) (code int) {
	for code < maxUncertainty && uncertainty(code) < metres {
		code++
	}
	return code
}

func (l *Location) marshal() []byte {
	reportType := "NonEmergency"
	if l.Emergency {
		reportType = "Emergency"
	}
	w := newWriter()
	w.start("location-info", "xmlns", "urn:3gpp:ns:mcpttLocationInfo:1.0")
	w.start("Report", "ReportID", l.ReportID, "ReportType", reportType)
	for _, id := range l.Triggers {
		w.plain("TriggerId", id)
	}
	w.start("CurrentLocation")
	if l.Position != nil {
		l.writePosition(w)
	}
	w.end("CurrentLocation", "Report", "location-info")
	return w.Bytes()
}

func (l *Location) writePosition(w *writer) {
	latitude, longitude := encodePosition(*l.Position)
	w.start("CurrentCoordinate")
	w.wrapped("longitude", "threebytes", strconv.FormatInt(longitude, 10))
	w.wrapped("latitude", "threebytes", strconv.FormatInt(latitude, 10))
	if l.Altitude != nil || l.Accuracy > 0 {
		w.start("anyExt")
		if l.Altitude != nil {
			w.wrapped("altitude", "twobytes", strconv.Itoa(int(math.Round(*l.Altitude))))
		}
		if l.Accuracy > 0 {
			w.wrapped("horizontalaccuracy", "onebyteunsignedhalfrange", strconv.Itoa(encodeUncertainty(l.Accuracy)))
		}
		w.end("anyExt")
	}
	w.end("CurrentCoordinate")
	if !l.Time.IsZero() {
		w.start("anyExt")
		w.plain("locTimestamp", l.Time.UTC().Format(time.RFC3339))
		w.end("anyExt")
	}
}

// readLocationPart reads a report, a configuration or a request.
func (r *reader) readLocationPart(data []byte) error {
	if r.Location != nil || r.LocationOrder != nil {
		return nil
	}
	root, err := r.parseXML(data, "location-info")
	if report := root.First("Report"); report != nil {
		r.Location = readReport(report)
	} else if err == nil {
		r.LocationOrder, err = readLocationOrder(root, data)
	}
	if err != nil {
		r.LocationOrder = &LocationOrder{Document: append([]byte{}, data...), Err: err}
	}
	return err
}

// readReport passes over what it cannot read: an alert must get through even when we
// cannot tell where it comes from.
func readReport(report *xmltext.Element) *Location {
	l := &Location{Emergency: report.Attr("ReportType") == "Emergency"}
	if id := report.Attr("ReportID"); len(id) <= MaxLocationID {
		l.ReportID = id
	}
	for _, trigger := range report.All("TriggerId") {
		if id := trigger.Text(); id != "" && len(id) <= MaxLocationID && len(l.Triggers) < 2*MaxTriggers {
			l.Triggers = append(l.Triggers, id)
		}
	}
	point := report.First("CurrentLocation/CurrentCoordinate")
	if l.Position = readPoint(point); l.Position == nil {
		return l
	}
	if metres, err := strconv.ParseInt(unwrap(point.First("anyExt/altitude")), 10, 16); err == nil {
		l.Altitude = new(float64(metres))
	}
	if code, err := strconv.ParseUint(unwrap(point.First("anyExt/horizontalaccuracy")), 10, 7); err == nil {
		l.Accuracy = uncertainty(int(code))
	}
	if at, err := time.Parse(time.RFC3339, report.First("CurrentLocation/anyExt/locTimestamp").Text()); err == nil && at.Unix() > 0 && at.UTC().Year() <= 9999 {
		l.Time = at.UTC().Truncate(time.Second)
	}
	return l
}

// readPoint gives nil for a point that is absent, encrypted or out of range.
func readPoint(point *xmltext.Element) *ptt.Location {
	if encrypted(point.First("latitude")) || encrypted(point.First("longitude")) {
		return nil
	}
	latitude, latitudeErr := strconv.ParseUint(unwrap(point.First("latitude")), 10, 24)
	longitude, longitudeErr := strconv.ParseUint(unwrap(point.First("longitude")), 10, 24)
	if latitudeErr != nil || longitudeErr != nil {
		return nil
	}
	return decodePosition(int64(latitude), int64(longitude))
}
