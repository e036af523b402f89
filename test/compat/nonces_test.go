package compat

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/mcptt-go/mcptt/internal/crypto/srtp"
	"github.com/mcptt-go/mcptt/internal/statedir"
)

// The sample has two runs, the last in lane 0x1300.
func TestSampleLanesAreFollowed(t *testing.T) {
	t.Parallel()
	folder := t.TempDir()
	written, err := os.ReadFile(samples + "nonces-1.json")
	check(t, err)
	check(t, os.WriteFile(filepath.Join(folder, srtp.LedgerFile.Name), written, 0o600))
	dir, err := statedir.Open(folder)
	check(t, err)
	defer func() { check(t, dir.Close()) }()
	ledger := srtp.NewLedger(dir)
	if lane := ledger.SSRC(0) & 0x7fff; lane <= 0x1300 || lane > 0x1500 || ledger.Fault() != nil {
		t.Errorf("the next run has lane %#x: %v", lane, ledger.Fault())
	}
}
