package rest

import (
	"encoding/binary"
	"time"
)

// The three pcapng blocks that the trace needs are written here, because linking
// gopacket's writer adds 5 MiB of protocol tables to the daemon's resident memory.
// The tests read the result with gopacket and tshark.
const (
	blockSection   = 0x0A0D0D0A
	blockInterface = 1
	blockPacket    = 6

	byteOrderMagic = 0x1A2B3C4D
	optionEnd      = 0
	optionComment  = 1
)

var bigEndian = binary.BigEndian

// pcapngHeader starts a file with one interface, whose times are in microseconds.
func pcapngHeader(linkType uint16) []byte {
	section := bigEndian.AppendUint32(nil, byteOrderMagic)
	section = append(section, 0, 1, 0, 0)                 // version 1.0
	section = bigEndian.AppendUint64(section, ^uint64(0)) // of unstated length

	link := bigEndian.AppendUint16(nil, linkType)
	link = append(link, 0, 0, 0, 0, 0, 0) // reserved, and no snapshot length
	return appendBlock(appendBlock(nil, blockSection, section), blockInterface, link)
}

func appendPacket(file []byte, at time.Time, packet []byte, comment string) []byte {
	body := bigEndian.AppendUint32(nil, 0) // the interface
	body = bigEndian.AppendUint64(body, uint64(at.UnixMicro()))
	body = bigEndian.AppendUint32(body, uint32(len(packet))) // captured
	body = bigEndian.AppendUint32(body, uint32(len(packet))) // on the wire
	body = padded(append(body, packet...))
	body = appendOption(appendOption(body, optionComment, []byte(comment)), optionEnd, nil)
	return appendBlock(file, blockPacket, body)
}

func appendBlock(file []byte, kind uint32, body []byte) []byte {
	length := uint32(len(body) + 12)
	file = bigEndian.AppendUint32(bigEndian.AppendUint32(file, kind), length)
	return bigEndian.AppendUint32(append(file, body...), length)
}

// appendOption writes a pcapng option. An exported PDU's tag has the same form.
func appendOption(body []byte, code uint16, value []byte) []byte {
	body = bigEndian.AppendUint16(bigEndian.AppendUint16(body, code), uint16(len(value)))
	return padded(append(body, value...))
}

func padded(data []byte) []byte { return append(data, make([]byte, -len(data)&3)...) }
