package keystore

import (
	"errors"
	"log/slog"
	"testing"
	"time"

	"github.com/mcptt-go/mcptt/internal/core"
	"github.com/mcptt-go/mcptt/internal/crypto/csk"
	"github.com/mcptt-go/mcptt/internal/crypto/kms"
	"github.com/mcptt-go/mcptt/internal/statedir"
	"github.com/mcptt-go/mcptt/internal/testenv/bubble"
	"github.com/mcptt-go/mcptt/security"
)

// Sending under it again could repeat a nonce.
func TestADownloadedKeyDoesNotComeBackAfterARestart(t *testing.T) {
	const user, server = "sip:ann@example.org", "sip:mcptt@example.org"
	for folder, want := range map[string]error{t.TempDir(): security.ErrReplayed, "": security.ErrStale} {
		bubble.Test(t, func(t *testing.T) {
			check := func(err error) {
				if t.Helper(); err != nil {
					t.Fatal(err)
				}
			}
			authority, err := kms.NewLab("kms.example.org", kms.DefaultPeriod)
			check(err)
			ours, err := authority.Issue(user, time.Now(), 2)
			check(err)
			theirs, err := authority.Issue(server, time.Now(), 2)
			check(err)
			ring := security.NewKeyring(server)
			_, err = ring.Import(theirs, time.Now())
			check(err)
			key, err := csk.NewDownload(ring, user, time.Now())
			check(err)
			dir, err := statedir.Open(folder)
			check(err)
			defer func() { check(dir.Close()) }()

			for _, want := range []error{nil, want} {
				store, err := Open(Config{User: user, Dir: dir, Loop: new(core.Loop), Log: slog.New(slog.DiscardHandler)})
				check(err)
				_, err = store.Import(ours)
				check(err)
				if _, err = store.OpenDownload(server, key.Message); !errors.Is(err, want) {
					t.Errorf("%v, want %v", err, want)
				}
				store.Close()
				time.Sleep(time.Second)
			}
		})
	}
}
