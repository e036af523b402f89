package compat

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/mcptt-go/mcptt/internal/core"
	"github.com/mcptt-go/mcptt/internal/crypto/keystore"
	"github.com/mcptt-go/mcptt/internal/statedir"
	"github.com/mcptt-go/mcptt/ptt"
	"github.com/mcptt-go/mcptt/security"
)

// The sample has a revoked key, the one that replaced it, and a message that waits. Its keys
// open nothing else.
func TestSampleGroupKeysOpenWhole(t *testing.T) {
	t.Parallel()
	folder := t.TempDir()
	written, err := os.ReadFile(samples + "group-keys-1.json")
	check(t, err)
	check(t, os.WriteFile(filepath.Join(folder, keystore.GroupsFile.Name), written, 0o600))
	dir, err := statedir.Open(folder)
	check(t, err)
	defer func() { check(t, dir.Close()) }()
	keys, err := keystore.Open(keystore.Config{
		User: ann, Dir: dir, Loop: new(core.Loop), Groups: keystore.GroupPolicy{Signers: []ptt.UserID{"sip:gms@example.org"}},
	})
	check(t, err)
	defer keys.Close()
	groups := keys.Summary().Groups
	if len(groups) != 1 || groups[0].ID != fire || groups[0].Waiting != 1 || len(groups[0].Keys) != 2 ||
		groups[0].Keys[0].State != security.GroupKeyRevoked || groups[0].Keys[1].State != security.GroupKeyCurrent {
		t.Errorf("read %+v", groups)
	}
}
