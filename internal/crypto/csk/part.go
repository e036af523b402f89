package csk

import (
	"bytes"
	"encoding/base64"
	"encoding/binary"

	"github.com/mcptt-go/mcptt/internal/crypto/mikey"
)

// ContentType labels the body part that carries an I_MESSAGE.
const ContentType = "application/mikey"

// Encode returns an I_MESSAGE as a body part. Servers differ over which form they read.
func Encode(message []byte, asBase64 bool) []byte {
	if asBase64 {
		return base64.StdEncoding.AppendEncode(nil, message)
	}
	return message
}

// Decode returns the I_MESSAGE in a body part of either form, or nil. A binary one
// begins with MIKEY's version, 1, which no text does.
func Decode(part []byte) []byte {
	if len(part) == 0 || len(part) > 2*mikey.MaxSize {
		return nil
	}
	if part[0] == 1 {
		return part
	}
	text := bytes.TrimRight(bytes.Join(bytes.Fields(part), nil), "=")
	message, err := base64.RawStdEncoding.AppendDecode(nil, text)
	if err != nil {
		return nil
	}
	return message
}

// CarriedID returns the ID of the CSK that a body part claims to carry. Nothing is verified.
func CarriedID(part []byte) (ID, bool) { return carriedID(Decode(part)) }

func carriedID(message []byte) (ID, bool) {
	if len(message) < 8 {
		return 0, false
	}
	id := ID(binary.BigEndian.Uint32(message[4:]))
	return id, id.Valid()
}
