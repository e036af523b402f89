package position

import (
	"bytes"
	"regexp"

	"github.com/mcptt-go/mcptt/offnet/monp"
	"github.com/mcptt-go/mcptt/ptt"
)

// Masked returns a copy of a message without the positions in it. It keeps its length,
// and so still parses.
func Masked(protocol ptt.Protocol, wire []byte) []byte {
	wire = bytes.Clone(wire)
	switch protocol {
	case ptt.SIP:
		maskXML(wire)
	case ptt.MCPT:
		maskFields(wire)
	case ptt.MONP:
		maskElement(wire)
	}
	return wire
}

// coordinate also matches inside a REFER's resource list, where XML is percent-encoded.
var coordinate = regexp.MustCompile(`(?i)(?:itude|threebytes|twobytes)(?:(?:\s|%20|%0[9AD])[^<>]*?)??(?:>|%3E|&gt;)(?:\s|%20|%0[9AD])*([-+]?\d[\d.]*)`)

func maskXML(text []byte) {
	if !bytes.Contains(text, []byte("itude")) {
		return
	}
	for _, at := range coordinate.FindAllSubmatchIndex(text, -1) {
		fill(text[at[2]:at[3]], '*')
	}
}

// maskFields makes the Location and List of Locations of floor control say "not provided"
// (TS 24.380 8.2.3.21, 8.2.3.22).
func maskFields(packet []byte) {
	const header, location, locations, firstLongID = 12, 19, 20, 192
	for fields := packet[min(header, len(packet)):]; len(fields) > 2; {
		start, length := 2, int(fields[1])
		if fields[0] >= firstLongID {
			start, length = 3, length<<8|int(fields[2])
		}
		end := min(start+length, len(fields))
		if fields[0] == location || fields[0] == locations {
			fill(fields[start:end], 0)
		}
		fields = fields[min((end+3)&^3, len(fields)):]
	}
}

// maskElement masks the whole User location, which other makers code in their own ways.
func maskElement(wire []byte) {
	var element []byte
	switch m, _ := monp.Parse(wire); m := m.(type) {
	case *monp.GroupEmergencyAlert:
		element = m.Location
	case *monp.PrivateCallSetupRequest:
		element = m.Location
	}
	if at := bytes.LastIndex(wire, element); at >= 0 {
		fill(wire[at:at+len(element)], '*')
	}
}

func fill(b []byte, with byte) {
	for i := range b {
		b[i] = with
	}
}
