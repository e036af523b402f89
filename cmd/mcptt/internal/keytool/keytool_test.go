package keytool

import (
	"bytes"
	"encoding/base64"
	"encoding/hex"
	"fmt"
	"io"
	"os"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/mcptt-go/mcptt/security"
)

const ann, bob = "sip:ann@example.org", "sip:bob@example.org"

var noon = time.Date(2030, 5, 6, 12, 0, 0, 0, time.UTC)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// lab leaves kms.json, ann.xml, bob.xml and kms.xml in a new current folder, and
// returns Ann's keyring.
func lab(t *testing.T) *security.Keyring {
	t.Chdir(t.TempDir())
	must(0, Init(io.Discard, Output{Path: "kms.json"}, "kms.example.org", 24*time.Hour, nil))
	must(0, Issue(io.Discard, Output{Path: "ann.xml"}, "kms.json", ann, noon, 1))
	must(0, Issue(io.Discard, Output{Path: "bob.xml"}, "kms.json", bob, noon, 1))
	must(0, Certificate(io.Discard, Output{Path: "kms.xml"}, "kms.json", noon))
	return must(readKeyring([]string{"ann.xml"}, noon))
}

func wantError(t *testing.T, err error, want string) {
	t.Helper()
	if !strings.Contains(fmt.Sprint(err), want) {
		t.Errorf("got %v, want %q", err, want)
	}
}

func TestFilesArePrivateAndReplacedOnlyOnRequest(t *testing.T) {
	lab(t)
	master, keys := must(os.ReadFile("kms.json")), must(os.ReadFile("ann.xml"))
	wantError(t, Init(io.Discard, Output{Path: "kms.json"}, "kms.example.org", time.Hour, nil), "--force")
	wantError(t, Issue(io.Discard, Output{Path: "ann.xml"}, "kms.json", ann, noon, 1), "--force")
	wantError(t, Issue(io.Discard, Output{Path: "./kms.json", Force: true}, "kms.json", ann, noon, 1), "the KMS itself")
	wantError(t, Issue(io.Discard, Output{Path: "x"}, "kms.json", "ann@example.org", noon, 1), "not an MCPTT ID")
	wantError(t, Issue(io.Discard, Output{Path: "x"}, "kms.json", ann, noon, 0), "--periods")
	wantError(t, Issue(io.Discard, Output{Path: "x"}, "absent", ann, noon, 1), "mcptt keys init")
	wantError(t, Issue(io.Discard, Output{Path: "x"}, "bob.xml", ann, noon, 1), "not a lab KMS")
	if !bytes.Equal(must(os.ReadFile("kms.json")), master) || !bytes.Equal(must(os.ReadFile("ann.xml")), keys) {
		t.Error("a refused command changed a file")
	}

	must(0, os.Chmod("ann.xml", 0o644))
	must(0, Issue(io.Discard, Output{Path: "ann.xml", Force: true}, "kms.json", ann, noon, 1))
	if bytes.Equal(must(os.ReadFile("ann.xml")), keys) {
		t.Error("--force left the old file")
	}
	for _, entry := range must(os.ReadDir(".")) {
		if mode := must(entry.Info()).Mode(); mode != 0o600 && runtime.GOOS != "windows" {
			t.Errorf("%s has mode %v", entry.Name(), mode)
		}
	}
}

func TestEveryFormOfAMessageIsRead(t *testing.T) {
	message, _, _ := lab(t).Seal(bob, noon)
	encoded := base64.StdEncoding.EncodeToString(message)
	line := "a=key-mgmt:mikey " + encoded
	for name, input := range map[string]string{
		"binary":         string(message),
		"hex":            hex.EncodeToString(message) + "\n",
		"spaced hex":     fmt.Sprintf("% X", message),
		"hex and colons": strings.ReplaceAll(fmt.Sprintf("% x", message), " ", ":"),
		"base64":         "\ufeff" + encoded[:76] + "\r\n" + encoded[76:],
		"SDP":            "v=0\r\n" + line + "\r\nm=audio 5000 RTP/AVP 96\r\n",
		"UTF-16":         "\xff\xfe" + strings.Join(strings.Split(line, ""), "\x00") + "\x00",
		"in a packet":    "\x08\x00\xff" + line + "\r\n",
	} {
		if got, err := Read("-", strings.NewReader(input)); err != nil || !bytes.Equal(got[0].Message, message) {
			t.Errorf("%s: %v (%v)", name, got, err)
		}
	}
	for _, input := range []string{"", "v=0\r\ns=-\r\n"} {
		_, err := Read("-", strings.NewReader(input))
		wantError(t, err, "no I_MESSAGE found")
	}
}

func TestOpenShowsKeysOnlyOnRequest(t *testing.T) {
	message, keys, _ := lab(t).SealHidden(bob, noon)
	yearsLater := noon.AddDate(3, 0, 0)
	printed := func(r *Report) string {
		var out strings.Builder
		must(0, r.Print(&out))
		return out.String()
	}
	if text := printed(must(Inspect(message, yearsLater))); !strings.Contains(text, "hidden, UID") || !strings.Contains(text, "not checked") {
		t.Errorf("inspected:\n%s", text)
	}
	for _, show := range []bool{false, true} {
		text := printed(must(Open(message, yearsLater, Opening{[]string{"bob.xml", "kms.xml"}, ann, show})))
		key := fmt.Sprintf("From initiator  key %x salt %x", keys.SendKey, keys.SendSalt)
		if !strings.Contains(text, "good") || strings.Contains(text, key) != show {
			t.Errorf("opened, showing keys %t:\n%s", show, text)
		}
	}
	for want, opening := range map[string]Opening{
		"--caller":                {KeyFiles: []string{"bob.xml"}},
		"not from the caller":     {KeyFiles: []string{"bob.xml"}, Caller: bob},
		"for someone else":        {KeyFiles: []string{"ann.xml"}, Caller: ann},
		"the recipient's key set": {KeyFiles: []string{"kms.xml"}, Caller: ann},
	} {
		_, err := Open(message, noon, opening)
		wantError(t, err, want)
	}
}

func FuzzInspect(f *testing.F) {
	f.Add([]byte("a=key-mgmt:mikey ARoFARaZJjgAAQ=="))
	f.Add([]byte("01:1a:05:01"))
	f.Add([]byte("\x01\x1a\x05\x01\x10\x00\x00\x00\x00\x01\x0b\x00timetime\x0e\x10sixteen octets.." +
		"\x0e\x01\x01\x00\x01a\x0e\x02\x01\x00\x01b\x0e\x06\x01\x00\x01c\x1a\x07\x01\x00\x01\x1b" +
		"\x04\x01\x02\x00\x01e\x20\x81" + strings.Repeat("s", 129)))
	f.Fuzz(func(t *testing.T, input []byte) {
		message, _ := decode(input)
		var out strings.Builder
		if report, err := Inspect(message, noon); err == nil {
			must(0, report.Print(&out))
		}
		if strings.ContainsFunc(out.String(), func(r rune) bool { return r < ' ' && r != '\n' }) {
			t.Fatalf("a control character reaches the terminal: %q", out.String())
		}
	})
}
