package mbcp

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"encoding/json"
	"errors"
	"reflect"
	"testing"

	"github.com/mcptt-go/mcptt/internal/testenv"
)

type vectorField struct {
	ID       uint8
	Name     string
	ValueHex string `json:"value_hex"`
	Value    any
}

type vectorMessage struct {
	Name, Type  string
	AckRequired bool `json:"ack_required"`
	SSRC        uint32
	Ignore      bool
	Fields      []vectorField
}

func TestVectorsDecodeToTheirFieldsAndEncodeBack(t *testing.T) {
	var file struct {
		Vectors []struct {
			ID, Hex  string
			Messages []vectorMessage
		}
	}
	if err := json.Unmarshal(testenv.Shared(t, "vectors/media-plane-control.json"), &file); err != nil || len(file.Vectors) == 0 {
		t.Fatalf("no vectors: %v", err)
	}
	for _, vector := range file.Vectors {
		t.Run(vector.ID, func(t *testing.T) {
			datagram := unhex(t, vector.Hex)
			for _, want := range vector.Messages {
				m, rest, err := Parse(datagram)
				wire := datagram[:len(datagram)-len(rest)]
				datagram = rest
				if want.Ignore && errors.Is(err, ErrUnknownType) {
					continue
				}
				if err != nil || want.Ignore {
					t.Fatalf("error = %v, for a message with ignore = %t", err, want.Ignore)
				}
				checkVector(t, m, want)
				if again, err := m.MarshalBinary(); err != nil || !bytes.Equal(again, wire) {
					t.Errorf("encodes to %x (%v), want %x", again, err, wire)
				}
			}
			if len(datagram) > 0 {
				t.Errorf("%d octets are left over", len(datagram))
			}
		})
	}
}

func checkVector(t *testing.T, m Message, want vectorMessage) {
	t.Helper()
	if m.Type.appName() != want.Name || m.Type.String() != want.Type || m.AckRequired != want.AckRequired ||
		m.SSRC != want.SSRC || len(m.Fields) != len(want.Fields) {
		t.Fatalf("got %+v, want %+v", m, want)
	}
	for i, field := range m.Fields {
		_, unknown := field.(Unknown)
		got := vectorField{ID: uint8(field.key()), Name: want.Fields[i].Name, ValueHex: hex.EncodeToString(field.appendValue(nil))}
		text, _ := json.Marshal(listedValue(field))
		if err := json.Unmarshal(text, &got.Value); err != nil {
			t.Fatal(err)
		}
		if !reflect.DeepEqual(got, want.Fields[i]) || unknown != (got.Name == "unknown") {
			t.Errorf("%T is %+v, want %+v", field, got, want.Fields[i])
		}
	}
}

// listedValue gives a field the shape that the vectors list it in.
func listedValue(field Field) any {
	type object = map[string]any
	switch f := field.(type) {
	case Unknown, PCKMessage:
		return nil
	case RejectCause:
		return object{"cause": f.Code, "phrase": f.Phrase}
	case QueueInfo:
		return object{"position": f.Position, "priority": f.Priority}
	case PermissionToRequest:
		return bit(bool(f))
	case TrackInfo:
		return object{"queueing_capability": bit(f.Queueing), "participant_type": f.ParticipantType, "references": f.References}
	case SSRCList:
		return f.SSRCs
	case SessionIdentity:
		return object{"session_type": f.Type, "uri": f.URI}
	case MediaStreams:
		return object{"media_stream": f.Audio, "control_channel": f.Control}
	case Location:
		if f.Type != LocationCoordinates {
			return object{"type": f.Type}
		}
		return object{
			"type": f.Type, "latitude_raw": binary.BigEndian.Uint32(f.Value) >> 8,
			"longitude_raw": binary.BigEndian.Uint32(f.Value[2:]) & 0xffffff,
		}
	default:
		return f
	}
}
