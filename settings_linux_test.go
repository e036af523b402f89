package mcptt

import (
	"errors"
	"os"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/mcptt-go/mcptt/internal/testenv"
)

func TestSettingsOnAFullDisk(t *testing.T) {
	if !testenv.InNamespace(t) {
		return
	}
	disk := t.TempDir()
	if err := syscall.Mount("tmpfs", disk, "tmpfs", 0, "size=256k"); err != nil {
		testenv.Missing(t, "permission to mount a tmpfs: "+err.Error())
	}
	t.Cleanup(func() { _ = syscall.Unmount(disk, syscall.MNT_DETACH) })
	base := parsedConfig(t, leastYAML)
	s := openedSettings(t, base, disk)
	s.patch(`{"organization": "before"}`)

	ballast := filepath.Join(disk, "ballast")
	if err := os.WriteFile(ballast, make([]byte, 1<<20), 0o600); !errors.Is(err, syscall.ENOSPC) {
		t.Fatalf("filling the disk: %v", err)
	}
	_, err := s.Patch([]byte(`{"organization": "refused"}`), ChangeOptions{})
	if !errors.Is(err, ErrNotStored) || !errors.Is(err, syscall.ENOSPC) || len(s.applied) != 1 {
		t.Errorf("got %v, and applied %v", err, s.applied)
	}
	s.want("organization", "before (stored)")
	s = s.restart(base)
	s.want("organization", "before (stored)")

	if err := os.Remove(ballast); err != nil {
		t.Fatal(err)
	}
	s.patch(`{"organization": "after"}`)
	s.restart(base).want("organization", "after (stored)")
}
