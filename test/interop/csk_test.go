//go:build linux

package interop

import (
	"bytes"
	"encoding/binary"
	"slices"
	"testing"

	"github.com/mcptt-go/mcptt/floor/mbcp"
	"github.com/mcptt-go/mcptt/internal/crypto/csk"
	"github.com/mcptt-go/mcptt/internal/testenv"
)

// libsrtp counts from 1, and we from far above. It must follow, and we must not take its
// packets for our own, though they have our SSRC.
func TestFloorControlUnderTheCSKAgainstLibsrtp(t *testing.T) {
	testenv.OnlyLong(t)
	t.Parallel()
	const ssrc = 0x0a0b0c0d
	judge, key := newLibsrtp(t), csk.Draw()
	master, salt := key.MasterKey()
	mki := binary.BigEndian.AppendUint32(nil, uint32(key.ID))
	packets := [][]byte{binary.BigEndian.AppendUint32([]byte{0x80, 201, 0, 1}, ssrc)} // a keep-alive
	for _, m := range []mbcp.Message{
		{Type: mbcp.Connect, AckRequired: true, Fields: []mbcp.Field{mbcp.SessionIdentity{Type: mbcp.SessionPrearranged, URI: "sip:call@example.org"}}},
		{Type: mbcp.Acknowledge, Fields: []mbcp.Field{mbcp.Accepted}},
		{Type: mbcp.FloorRequest, Fields: []mbcp.Field{mbcp.UserID("sip:ann@example.org")}},
	} {
		m.SSRC = ssrc
		wire, err := m.MarshalBinary()
		check(t, err)
		packets = append(packets, wire)
	}
	for _, holder := range []*csk.Holder{{}, {AtServer: true}} {
		holder.Use(key)
		var ours [][]byte
		for _, packet := range packets {
			datagram, err := holder.Protect(nil, packet)
			check(t, err)
			ours = append(ours, datagram)
		}
		opened, err := judge.runAll(t, "unprotect-rtcp", master, salt, mki, ours...)
		if check(t, err); !slices.EqualFunc(opened, packets, bytes.Equal) {
			t.Errorf("it made %x of %x", opened, packets)
		}
		ours[1][12] ^= 1
		if _, err := judge.run(t, "unprotect-rtcp", master, salt, mki, ours[1]); err == nil {
			t.Error("it opens a damaged packet, and so is no judge")
		}

		theirs, err := judge.runAll(t, "protect-rtcp", master, salt, mki, packets...)
		check(t, err)
		for i, packet := range packets {
			if got, err := holder.Unprotect(nil, theirs[i]); err != nil || !bytes.Equal(got, packet) {
				t.Errorf("we made %x of %x: %v", got, packet, err)
			}
		}
	}
}
