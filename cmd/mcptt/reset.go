package main

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/mcptt-go/mcptt/internal/logon"
	"github.com/mcptt-go/mcptt/internal/settings"
	"github.com/mcptt-go/mcptt/internal/statedir"
)

func resetCommand() *cobra.Command {
	var (
		stateDir       string
		all, onlyLogon bool
	)
	cmd := &cobra.Command{
		Use:   "reset --state-dir DIR (KEY... | --logon | --all)",
		Short: "Remove stored changes to the settings of a daemon that is not running",
		Long: `Remove stored changes to the settings of a daemon that is not running, so that
the settings file counts again. Run it as the daemon's user. A running daemon
does the same for a PATCH of null. With --logon, the daemon forgets its tokens and
the documents that it has fetched, and logs on afresh. With --all, it forgets every
change, the log-on, and the calls and functional aliases that it would return to.`,
		Example: `  mcptt reset --state-dir /var/lib/mcptt onnet.listen
  mcptt reset --state-dir /var/lib/mcptt --all`,
		RunE: func(cmd *cobra.Command, keys []string) error {
			if all && onlyLogon || (all || onlyLogon) == (len(keys) > 0) {
				return errors.New("give either the keys to reset, or --logon, or --all")
			}
			removed, err := reset(stateDir, all, onlyLogon, keys)
			for _, key := range removed {
				fmt.Fprintln(cmd.OutOrStdout(), "reset", key)
			}
			return err
		},
	}
	cmd.Flags().StringVar(&stateDir, "state-dir", "", "the daemon's state_dir")
	cmd.Flags().BoolVar(&all, "all", false, "remove every stored change")
	cmd.Flags().BoolVar(&onlyLogon, "logon", false, "remove the stored tokens and documents")
	_ = cmd.MarkFlagRequired("state-dir")
	return cmd
}

// forgettable are the files that reset removes whole, under the names that it prints.
var forgettable = []struct {
	name    string
	file    statedir.File
	ofLogon bool
}{
	{"calls", statedir.Calls, false},
	{"aliases", statedir.Aliases, false},
	{"tokens", logon.TokensFile, true},
	{"documents", logon.DocumentsFile, true},
}

// reset returns the names of what it has removed.
func reset(stateDir string, all, onlyLogon bool, keys []string) (removed []string, err error) {
	holds := func(f statedir.File) bool {
		_, err := os.Stat(filepath.Join(stateDir, f.Name))
		return err == nil
	}
	for _, f := range forgettable {
		if (all || onlyLogon && f.ofLogon) && holds(f.file) {
			if err := remove(stateDir, f.file); err != nil {
				return removed, err
			}
			removed = append(removed, f.name)
		}
	}
	switch {
	case onlyLogon && removed == nil:
		return nil, fmt.Errorf("%s holds no log-on", stateDir)
	case onlyLogon, removed != nil && !holds(settings.StoreFile):
		return removed, nil
	}
	changes, err := settings.Forget(stateDir, all, keys)
	return append(removed, changes...), err
}

// remove takes the folder's lock, and so refuses while the daemon runs.
func remove(stateDir string, file statedir.File) error {
	dir, err := statedir.Open(stateDir)
	if err != nil {
		return err
	}
	_, err = dir.Remove(file)
	return errors.Join(err, dir.Close())
}
