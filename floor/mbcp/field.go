package mbcp

import (
	"encoding/binary"
	"fmt"
	"unicode/utf8"
)

// Field is one of this package's field types, by value.
type Field interface {
	key() fieldKey
	appendValue(b []byte) []byte
}

// fieldKey is a field's ID in its low octet, and above it the messages that may
// carry it: MCPT and MCPC number their fields apart.
type fieldKey uint16

const (
	mcpt fieldKey = 0x100
	mcpc fieldKey = 0x200
)

func (k fieldKey) belongsIn(t Type) bool {
	if t.IsCallControl() {
		return k&mcpc != 0
	}
	return k&mcpt != 0
}

// Unknown is a field that this package has no type for. Receivers ignore it.
type Unknown struct {
	ID    uint8
	Value []byte
}

func (f Unknown) key() fieldKey               { return mcpt | mcpc | fieldKey(f.ID) }
func (f Unknown) appendValue(b []byte) []byte { return append(b, f.Value...) }

// The value layouts that several fields share.

func parseText[F interface {
	Field
	~string
}](v []byte) (Field, bool) {
	return F(v), utf8.Valid(v)
}

func parseNumber[F interface {
	Field
	~uint16
}](v []byte) (Field, bool) {
	if len(v) != 2 {
		return nil, false
	}
	return F(binary.BigEndian.Uint16(v)), true
}

func appendNumber[N ~uint16](b []byte, n N) []byte {
	return binary.BigEndian.AppendUint16(b, uint16(n))
}

// parseOctet reads one octet that is followed by a spare one.
func parseOctet[F interface {
	Field
	~uint8
}](v []byte) (Field, bool) {
	if len(v) != 2 {
		return nil, false
	}
	return F(v[0]), true
}

func parseURIs[F interface {
	Field
	~[]string
}](v []byte) (Field, bool) {
	if len(v) == 0 {
		return nil, false
	}
	var uris F
	count, v := int(v[0]), v[1:]
	for range count {
		if len(v) == 0 || int(v[0]) >= len(v) {
			return nil, false
		}
		uri := v[1 : 1+int(v[0])]
		if !utf8.Valid(uri) {
			return nil, false
		}
		uris, v = append(uris, string(uri)), v[1+len(uri):]
	}
	return uris, true
}

// appendURIs checks no count or length: one that overflows its octet also makes
// the whole field too long, which appendField refuses.
func appendURIs(b []byte, uris []string) []byte {
	b = append(b, byte(len(uris)))
	for _, uri := range uris {
		b = append(append(b, byte(len(uri))), uri...)
	}
	return b
}

func parseWords(v []byte) []uint32 {
	var words []uint32
	for ; len(v) >= 4; v = v[4:] {
		words = append(words, binary.BigEndian.Uint32(v))
	}
	return words
}

func appendWords(b []byte, words []uint32) []byte {
	for _, word := range words {
		b = binary.BigEndian.AppendUint32(b, word)
	}
	return b
}

func bit(set bool) byte {
	if set {
		return 1
	}
	return 0
}

// describe gives the meaning of a cause or a code.
func describe[N ~uint16](meanings map[N]string, n N) string {
	if meaning, ok := meanings[n]; ok {
		return meaning
	}
	return fmt.Sprintf("cause %d", uint16(n))
}
