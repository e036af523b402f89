package mbcp

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/mcptt-go/mcptt/internal/testenv"
)

func TestTsharkReadsWhatWeWrite(t *testing.T) {
	tshark, text2pcap := testenv.Tool(t, "tshark", "tshark"), testenv.Tool(t, "text2pcap", "wireshark-common")
	cases := []struct {
		message Message
		want    []string
	}{
		{Message{Type: FloorRequest, Fields: []Field{FloorPriority(7), UserID("sip:ann@x"), EmergencyCall, TrackInfo{true, "chief", []uint32{9}}}},
			[]string{"Floor Request", "Floor Priority: 7", "User ID: sip:ann@x", "Emergency call", "Participant Type: chief", "Reference: 9"}},
		{Message{Type: FloorGranted, AckRequired: true, Fields: []Field{Duration(30), SSRC(4242), QueueSize(1), QueuedUserID("sip:bo@x"), QueueInfo{1, 5}}},
			[]string{"Floor Granted(ack req)", "Duration: 30", "SSRC: 4242", "Queue Size: 1", "Queued User ID: sip:bo@x", "Queue Position Info: 1", "Level: 5"}},
		{Message{Type: FloorTaken, Fields: []Field{GrantedParty("sip:cy@x"), PermissionToRequest(true), SequenceNumber(513), FunctionalAlias("sip:medic@x"), LocationAt(45, 90)}},
			[]string{"Floor Taken", "Identity: sip:cy@x", "is permitted", "Sequence Number: 513", "Alias: sip:medic@x", "Latitude value: 4194304", "Longitude value: 4194304"}},
		{Message{Type: FloorTaken, Fields: []Field{MultiTalker, GrantedUsers{"sip:a@x", "sip:b@x"}, SSRCList{SSRCs: []uint32{11, 12}}}},
			[]string{"Multi-talker", "User ID: sip:a@x", "User ID: sip:b@x", "SSRC: 11", "SSRC: 12"}},
		{Message{Type: FloorDeny, Fields: []Field{RejectCause{DenyQueueFull, "later"}}}, []string{"Floor Deny", "Queue full", "later"}},
		{Message{Type: FloorRelease, Fields: []Field{BroadcastCall}}, []string{"Floor Release", "Broadcast group call"}},
		{Message{Type: FloorIdle, Fields: []Field{SequenceNumber(1)}}, []string{"Floor Idle"}},
		{Message{Type: FloorRevoke, Fields: []Field{RejectCause{Code: RevokePreempted}}}, []string{"Floor Revoke", "pre-empted"}},
		{Message{Type: FloorQueuePositionRequest}, []string{"Floor Queue Position Request"}},
		{Message{Type: FloorQueuePositionInfo, Fields: []Field{QueueInfo{3, 0}}}, []string{"Queue Position Info: 3"}},
		{Message{Type: FloorAck, Fields: []Field{SourceControllingFunction, MessageType(FloorRelease)}}, []string{"Floor Ack", "controlling MCPTT function", "Floor Release"}},
		{Message{Type: Acknowledge, Fields: []Field{Busy}}, []string{"MCPC", "06020001"}},
	}
	var dump strings.Builder
	for _, c := range cases {
		wire, err := c.message.MarshalBinary()
		if err != nil {
			t.Fatal(err)
		}
		fmt.Fprintf(&dump, "0000 % x\n", wire)
	}
	text, capture := filepath.Join(t.TempDir(), "dump.txt"), filepath.Join(t.TempDir(), "floor.pcap")
	if err := os.WriteFile(text, []byte(dump.String()), 0o600); err != nil {
		t.Fatal(err)
	}
	if out, err := exec.Command(text2pcap, "-u", "40000,40002", text, capture).CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, out)
	}
	out, err := exec.Command(tshark, "-n", "-r", capture, "-d", "udp.port==40002,rtcp", "-O", "rtcp").Output()
	frames := strings.Split(strings.TrimSpace(string(out)), "\n\nFrame ")
	if err != nil || len(frames) != len(cases) {
		t.Fatalf("%d frames (%v):\n%s", len(frames), err, out)
	}
	for i, frame := range frames {
		if strings.Contains(frame, "Malformed") || strings.Contains(frame, "Expert Info") {
			t.Errorf("tshark objects to:\n%s", frame)
		}
		for _, want := range cases[i].want {
			if !strings.Contains(frame, want) {
				t.Errorf("no %q in:\n%s", want, frame)
			}
		}
	}
}
