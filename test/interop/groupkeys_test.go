//go:build linux

package interop

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/mcptt-go/mcptt/internal/crypto/gms"
	"github.com/mcptt-go/mcptt/internal/crypto/kms"
	"github.com/mcptt-go/mcptt/internal/crypto/mikey"
	"github.com/mcptt-go/mcptt/internal/testenv"
)

func TestTsharkReadsAGroupKeyMessage(t *testing.T) {
	testenv.OnlyLong(t)
	t.Parallel()
	tshark, text2pcap := testenv.Tool(t, "tshark", "tshark"), testenv.Tool(t, "text2pcap", "wireshark-common")
	const member, signer, mikeyPort = "sip:ann@example.org", "sip:gms@example.org", "2269"
	server := gms.New(must(kms.NewLab("kms.example.org", kms.DefaultPeriod)))
	message := must(server.Messages("sip:fire@example.org", member, signer, time.Now()))[0]

	// The second is cut inside its key parameters, and shows that tshark would have objected.
	dump, capture := filepath.Join(t.TempDir(), "dump"), filepath.Join(t.TempDir(), "capture")
	check(t, os.WriteFile(dump, fmt.Appendf(nil, "000000 % x\n000000 % x\n", message, message[:len(message)-140]), 0o600))
	must(exec.CommandContext(t.Context(), text2pcap, "-u", mikeyPort+","+mikeyPort, dump, capture).Output())
	args := []string{"-n", "-r", capture, "-T", "fields"}
	for _, field := range []string{"mikey.type", "mikey.csb_id", "mikey.id.data", "mikey.ext.type", "mikey.ext.len", "mikey.sign.type", "mikey.sign.len", "_ws.malformed"} {
		args = append(args, "-e", field)
	}
	whole, cut, _ := strings.Cut(string(must(exec.CommandContext(t.Context(), tshark, args...).Output())), "\n")

	m := must(mikey.Parse(message))
	want := fmt.Sprintf("26\t0x%08x\t%s,%s,kms.example.org,kms.example.org\t7\t%d\t2\t129\t", uint32(m.KeyID), signer, member, len(m.Parameters))
	if whole != want || !strings.Contains(cut, "Malformed") {
		t.Errorf("tshark read\n%q, want\n%q; and of the one cut short, %q", whole, want, cut)
	}
}
