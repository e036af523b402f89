package location

import (
	"math"

	"github.com/mcptt-go/mcptt/internal/sip/sipbody"
	"github.com/mcptt-go/mcptt/ptt"
)

// The earth is taken for a sphere, which errs by at most 0.6 % of a distance. Points are
// vectors, so that the date line and the poles are no special cases.
const (
	earthRadius = 6_371_008.8
	radians     = math.Pi / 180
)

type vector struct{ x, y, z float64 }

func vectorOf(p ptt.Location) vector {
	z, r := math.Sincos(p.Latitude * radians)
	y, x := math.Sincos(p.Longitude * radians)
	return vector{r * x, r * y, z}
}

func (a vector) dot(b vector) float64 { return a.x*b.x + a.y*b.y + a.z*b.z }

func (a vector) cross(b vector) vector {
	return vector{a.y*b.z - a.z*b.y, a.z*b.x - a.x*b.z, a.x*b.y - a.y*b.x}
}

// distance is in metres, along the great circle.
func distance(from, to ptt.Location) float64 {
	a, b := vectorOf(from), vectorOf(to)
	normal := a.cross(b)
	return earthRadius * math.Atan2(math.Sqrt(normal.dot(normal)), a.dot(b))
}

// bearing is in degrees east of north.
func bearing(from, to ptt.Location) float64 {
	sin, cos := math.Sincos(from.Longitude * radians)
	east, target := vector{-sin, cos, 0}, vectorOf(to)
	return math.Atan2(target.dot(east), target.dot(vectorOf(from).cross(east))) / radians
}

func contains(area sipbody.Area, p ptt.Location) bool {
	if area.Corners != nil {
		return surround(area.Corners, vectorOf(p))
	}
	const turn = 360
	beyondOffset := math.Mod(bearing(area.Centre, p)-float64(area.Offset)+2*turn, turn)
	return distance(area.Centre, p) <= float64(area.Radius) && beyondOffset <= float64(area.Included)
}

// surround adds up the angles under which p sees the edges: a whole turn from inside, and
// none from outside. The point opposite sees a whole turn too, so p must be on the near side.
func surround(corners []ptt.Location, p vector) bool {
	var angle, nearness float64
	from := p.cross(vectorOf(corners[len(corners)-1]))
	for _, corner := range corners {
		v := vectorOf(corner)
		to := p.cross(v)
		angle += math.Atan2(p.dot(from.cross(to)), from.dot(to))
		from, nearness = to, nearness+p.dot(v)
	}
	return nearness > 0 && math.Abs(angle) > math.Pi
}
