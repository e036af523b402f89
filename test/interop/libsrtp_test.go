//go:build linux

package interop

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/mcptt-go/mcptt/floor/mbcp"
	"github.com/mcptt-go/mcptt/internal/crypto/gmk"
	"github.com/mcptt-go/mcptt/internal/crypto/srtp"
	"github.com/mcptt-go/mcptt/internal/testenv"
	"github.com/mcptt-go/mcptt/media"
	"github.com/mcptt-go/mcptt/ptt"
)

// libsrtp is the path of testdata/libsrtp/judge.c, compiled.
type libsrtp string

func newLibsrtp(t *testing.T) libsrtp {
	t.Helper()
	compiler, program := testenv.Tool(t, "cc", "gcc"), filepath.Join(t.TempDir(), "judge")
	if _, err := os.Stat("/usr/include/srtp2/srtp.h"); err != nil {
		testenv.Missing(t, "libsrtp2's headers (Debian package libsrtp2-dev)")
	}
	source := filepath.Join(testenv.Root(t), "test/interop/testdata/libsrtp/judge.c")
	if out, err := exec.Command(compiler, "-o", program, source, "-lsrtp2").CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, out)
	}
	return libsrtp(program)
}

// runAll takes packets of one SSRC through one session.
func (j libsrtp) runAll(t *testing.T, operation string, key [16]byte, salt [12]byte, mki []byte, packets ...[]byte) (results [][]byte, err error) {
	t.Helper()
	args := []string{operation, fmt.Sprintf("%x%x", key, salt), hex.EncodeToString(mki)}
	for _, packet := range packets {
		args = append(args, hex.EncodeToString(packet))
	}
	out, err := exec.Command(string(j), args...).CombinedOutput()
	if err != nil {
		return nil, fmt.Errorf("%w: %s", err, out)
	}
	for line := range strings.FieldsSeq(string(out)) {
		result, err := hex.DecodeString(line)
		check(t, err)
		results = append(results, result)
	}
	return results, nil
}

func (j libsrtp) run(t *testing.T, operation string, key [16]byte, salt [12]byte, mki, packet []byte) ([]byte, error) {
	t.Helper()
	results, err := j.runAll(t, operation, key, salt, mki, packet)
	return slices.Concat(results...), err
}

// oneGroupKey is the key of every group, for good.
type oneGroupKey struct{ *gmk.Key }

func (k oneGroupKey) Sending(time.Time, ptt.GroupID) (*gmk.Key, time.Time, error) {
	return k.Key, time.Time{}, nil
}

func (k oneGroupKey) Receiving(_ time.Time, _ ptt.GroupID, id uint32) *gmk.Key {
	if id != k.ID() {
		return nil
	}
	return k.Key
}

func TestGroupCallAgainstLibsrtp(t *testing.T) {
	testenv.OnlyLong(t)
	t.Parallel()
	const ann, bob = "sip:ann@example.org", "sip:bob@example.org"
	judge, key := newLibsrtp(t), gmk.NewKey(0x0abcdef1, [16]byte{1, 2, 3}, bytes.Repeat([]byte{4}, 16))
	mkiOf := func(user ptt.UserID) []byte {
		return binary.BigEndian.AppendUint64(nil, uint64(key.ID())<<32|uint64(key.UserKeyID(user)))
	}
	speech := func(i int) []byte { return bytes.Repeat([]byte{byte(i)}, 160) }
	floorRequest := func(ssrc uint32, user ptt.UserID) []byte {
		wire, err := mbcp.Message{Type: mbcp.FloorRequest, SSRC: ssrc, Fields: []mbcp.Field{mbcp.UserID(user)}}.MarshalBinary()
		check(t, err)
		return wire
	}

	// The stream is Ann's, as a sidelink call makes it.
	var sent, heard [][]byte
	member := srtp.NewMember(oneGroupKey{key}, srtp.NewLedger(nil))
	guard, ssrc := member.Guard(ann, "sip:fire@example.org", srtp.Level{Voice: true, Control: true}), member.SSRC(0x12345678)
	config := media.StreamConfig{Formats: []media.Format{{Codec: media.PCMU}}, SSRC: media.SSRC(ssrc), Send: func(datagram []byte) error {
		sent = append(sent, bytes.Clone(datagram))
		return nil
	}}
	guard.Apply(&config)
	stream, err := media.NewStream(config)
	check(t, err)
	stream.SetSink(func(r media.Received) { heard = append(heard, bytes.Clone(r.Data)) })

	t.Run("it opens our voice across a roll-over", func(t *testing.T) {
		stream.Open(media.SSRC(ssrc))
		var said [][]byte
		for i := 0; len(sent) < 8 || binary.BigEndian.Uint16(sent[len(sent)-4][2:]) != 0; i++ {
			check(t, stream.WriteFrame(media.Frame{Codec: media.PCMU, Data: speech(i)}))
			said = append(said[max(0, len(said)-7):], speech(i))
			sent = sent[max(0, len(sent)-8):]
		}
		master, salt := key.MasterKey(key.UserKeyID(ann))
		opened, err := judge.runAll(t, "unprotect-rtp", master, salt, mkiOf(ann), sent...)
		check(t, err)
		if !slices.EqualFunc(opened, said, func(packet, frame []byte) bool { return bytes.Equal(packet[12:len(packet)-4], frame) }) {
			t.Errorf("it made %x", opened)
		}
		sent[0][20] ^= 1
		if _, err := judge.run(t, "unprotect-rtp", master, salt, mkiOf(ann), sent[0]); err == nil {
			t.Error("it opens a damaged packet, and so is no judge")
		}
	})

	t.Run("it opens our floor control and reports", func(t *testing.T) {
		request, err := stream.ProtectControl(floorRequest(ssrc, ann))
		report, err2 := stream.Report(time.Now())
		check(t, errors.Join(err, err2))
		master, salt := key.MasterKey(key.UserKeyID(ann))
		opened, err := judge.runAll(t, "unprotect-rtcp", master, salt, mkiOf(ann), request, report)
		check(t, err)
		if !bytes.Equal(opened[0], floorRequest(ssrc, ann)) || !bytes.Contains(opened[1], []byte{0x81, 202}) { // its SDES
			t.Errorf("it made %x", opened)
		}
	})

	guard.SetTalker(bob)
	master, salt := key.MasterKey(key.UserKeyID(bob))
	for _, size := range []int{8, 4} {
		t.Run(fmt.Sprint("we open its packets with an MKI of ", size), func(t *testing.T) {
			var packets, said [][]byte
			for i := range 6 {
				index := 0x3fffd + uint32(i)
				packet := binary.BigEndian.AppendUint16([]byte{0x80, 0}, uint16(index))
				packet = binary.BigEndian.AppendUint64(packet, uint64(160*i)<<32|uint64(size))
				packets, said = append(packets, binary.BigEndian.AppendUint32(append(packet, speech(i)...), index>>16)), append(said, speech(i))
			}
			packets, err := judge.runAll(t, "protect-rtp", master, salt, mkiOf(bob)[:size], packets...)
			check(t, err)
			heard = nil
			for _, packet := range packets {
				check(t, stream.Receive(packet, nil))
			}
			request, err := judge.run(t, "protect-rtcp", master, salt, mkiOf(bob)[:size], floorRequest(uint32(size), bob))
			check(t, err)
			request, err = stream.UnprotectControl(request)
			if err != nil || !bytes.Equal(request, floorRequest(uint32(size), bob)) || !slices.EqualFunc(heard, said, bytes.Equal) {
				t.Errorf("we heard %x, and made %x of the request: %v", heard, request, err)
			}
		})
	}
}
