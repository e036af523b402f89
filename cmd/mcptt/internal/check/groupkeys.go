package check

import (
	"fmt"
	"io"
	"slices"

	"github.com/mcptt-go/mcptt"
	"github.com/mcptt-go/mcptt/internal/crypto/gmk"
	"github.com/mcptt-go/mcptt/internal/crypto/mikey"
	"github.com/mcptt-go/mcptt/internal/xmltext"
)

// groupKeyWarnings says what keeps a protected group from having a key. It opens none.
func groupKeyWarnings(config mcptt.Config) (warnings []string) {
	security := config.Security
	isProtected := func(g mcptt.GroupConfig) bool {
		return g.Protect || g.ProtectFloor != nil && *g.ProtectFloor && g.Multicast.IsValid()
	}
	if config.Logon != nil {
		return nil
	}
	for _, signer := range security.IgnoreKeyStatusOf {
		if !slices.Contains(security.GroupKeySigners, signer) {
			warnings = append(warnings, fmt.Sprintf("security.ignore_key_status_of has %s, who is not in security.group_key_signers", signer))
		}
	}
	if !slices.ContainsFunc(config.Groups, isProtected) {
		return warnings
	}
	if len(security.GroupKeySigners) == 0 {
		warnings = append(warnings, "a group is protected, but security.group_key_signers is empty, so no group key is taken; name the group server there")
	}
	if len(security.KeyFiles) == 0 {
		warnings = append(warnings, "a group is protected, but security.key_files is empty, so it is silent until this user's keys are imported")
	}
	if config.StateDir == "" {
		warnings = append(warnings, "a group is protected, but there is no state_dir, so a restart forgets the keys and revocations that are not in security.key_files; set one")
	}
	return warnings
}

// isKeyDocument tells one from a group's configuration, which has the same root.
func isKeyDocument(text string) bool {
	root, err := xmltext.ParseText(text)
	return err == nil && len(root.Descendants("GKTPs")) > 0
}

func keyDocument(w io.Writer, data []byte) error {
	transports, err := gmk.ParseDocument(data)
	if err != nil {
		return err
	}
	var keys []string
	for i, t := range transports {
		m, err := mikey.Parse(t.Message)
		if err != nil {
			return fmt.Errorf("key message %d: %w", i+1, err)
		}
		keys = append(keys, fmt.Sprintf("%q: GUK-ID %08x", t.Group, uint32(m.KeyID)))
	}
	fmt.Fprintln(w, `valid group key document; "mcptt keys open" verifies it`)
	printList(w, "keys", keys)
	return nil
}
