package mbcp

import "math"

// LocationType says how a Location is coded.
type LocationType uint8

// The location types.
const (
	LocationNotProvided LocationType = iota
	LocationECGI
	LocationTrackingArea
	LocationPLMN
	LocationMBMSServiceArea
	LocationMBSFNArea
	LocationCoordinates
)

// locationSizes delimits the entries of a list, which carry no length.
var locationSizes = [...]int{
	LocationNotProvided: 0, LocationECGI: 7, LocationTrackingArea: 5, LocationPLMN: 3,
	LocationMBMSServiceArea: 2, LocationMBSFNArea: 1, LocationCoordinates: 6,
}

// Location is where a talker is. The zero value says that it is not provided.
type Location struct {
	Type  LocationType
	Value []byte
}

// The coding of TS 23.032 clause 6.1: latitude as a sign and a magnitude,
// longitude in two's complement, 24 bits each.
const (
	signBit        = 1 << 23
	latitudeUnits  = signBit / 90.0
	longitudeUnits = signBit / 180.0
)

// LocationAt codes a position given in WGS 84 degrees.
func LocationAt(latitude, longitude float64) Location {
	lat := int32(min(math.Abs(latitude)*latitudeUnits, signBit-1))
	if latitude < 0 {
		lat |= signBit
	}
	lon := int32(math.Floor(longitude * longitudeUnits))
	return Location{LocationCoordinates, []byte{
		byte(lat >> 16), byte(lat >> 8), byte(lat),
		byte(lon >> 16), byte(lon >> 8), byte(lon),
	}}
}

// Coordinates returns the position in degrees, if the location holds one.
func (f Location) Coordinates() (latitude, longitude float64, ok bool) {
	v := f.Value
	if f.Type != LocationCoordinates || len(v) != locationSizes[LocationCoordinates] {
		return 0, 0, false
	}
	latitude = float64(int32(v[0]&0x7f)<<16|int32(v[1])<<8|int32(v[2])) / latitudeUnits
	if v[0]&0x80 != 0 {
		latitude = -latitude
	}
	longitude = float64(int32(int8(v[3]))<<16|int32(v[4])<<8|int32(v[5])) / longitudeUnits
	return latitude, longitude, true
}

func (Location) key() fieldKey                 { return mcpt + 19 }
func (f Location) appendValue(b []byte) []byte { return append(append(b, byte(f.Type)), f.Value...) }

func parseLocation(v []byte) (Field, bool) {
	if len(v) == 0 {
		return nil, false
	}
	return locationOf(v), true
}

func locationOf(v []byte) Location {
	return Location{LocationType(v[0]), append([]byte(nil), v[1:]...)}
}

// Locations lists where the GrantedUsers are.
type Locations []Location

func (Locations) key() fieldKey { return mcpt + 20 }
func (f Locations) appendValue(b []byte) []byte {
	b = append(b, byte(len(f)))
	for _, location := range f {
		b = location.appendValue(b)
	}
	return b
}

func parseLocations(v []byte) (Field, bool) {
	if len(v) == 0 {
		return nil, false
	}
	var locations Locations
	count, v := int(v[0]), v[1:]
	for range count {
		if len(v) == 0 || int(v[0]) >= len(locationSizes) || locationSizes[v[0]] >= len(v) {
			return nil, false
		}
		size := 1 + locationSizes[v[0]]
		locations, v = append(locations, locationOf(v[:size])), v[size:]
	}
	return locations, true
}
