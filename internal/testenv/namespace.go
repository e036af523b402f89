package testenv

import (
	"os"
	"os/exec"
	"regexp"
	"strings"
	"testing"
)

const insideNamespace = "MCPTT_TEST_IN_NAMESPACE"

// InNamespace runs the calling top-level test again in a network namespace of
// its own that has only a loopback interface. It returns true in that run, and
// false in the outer one, which should then return.
func InNamespace(t *testing.T) bool {
	t.Helper()
	ip := Tool(t, "ip", "iproute2")
	if os.Getenv(insideNamespace) == t.Name() {
		if out, err := exec.Command(ip, "link", "set", "lo", "up").CombinedOutput(); err != nil {
			t.Fatalf("ip link set lo up: %v: %s", err, out)
		}
		return true
	}
	unshare := Tool(t, "unshare", "util-linux")
	flags := []string{"--net", "--mount"}
	if os.Geteuid() != 0 {
		flags = append(flags, "--map-root-user")
	}
	if exec.Command(unshare, append(flags, "true")...).Run() != nil {
		Missing(t, "permission to make a network namespace")
	}
	cmd := exec.CommandContext(t.Context(), unshare,
		append(flags, os.Args[0], "-test.v", "-test.run=^"+regexp.QuoteMeta(t.Name())+"$")...)
	cmd.Env = append(os.Environ(), insideNamespace+"="+t.Name())
	out, err := cmd.CombinedOutput()
	switch {
	case err != nil:
		t.Fatalf("in its namespace: %v\n%s", err, out)
	case strings.Contains(string(out), "--- SKIP: "+t.Name()+" "):
		t.Skipf("in its namespace:\n%s", out)
	default:
		t.Logf("in its namespace:\n%s", out)
	}
	return false
}
