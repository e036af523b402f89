package main

import (
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/mcptt-go/mcptt/internal/settings"
)

func resetCommand() *cobra.Command {
	var (
		stateDir string
		all      bool
	)
	cmd := &cobra.Command{
		Use:   "reset --state-dir DIR (KEY... | --all)",
		Short: "Remove stored changes to the settings of a daemon that is not running",
		Long: `Remove stored changes to the settings of a daemon that is not running, so that
the settings file counts again. Run it as the daemon's user. A running daemon
does the same for a PATCH of null.`,
		Example: `  mcptt reset --state-dir /var/lib/mcptt onnet.listen
  mcptt reset --state-dir /var/lib/mcptt --all`,
		RunE: func(cmd *cobra.Command, keys []string) error {
			if all == (len(keys) > 0) {
				return errors.New("give either the keys to reset or --all")
			}
			removed, err := settings.Forget(stateDir, all, keys)
			if err != nil {
				return err
			}
			for _, key := range removed {
				fmt.Fprintln(cmd.OutOrStdout(), "reset", key)
			}
			return nil
		},
	}
	cmd.Flags().StringVar(&stateDir, "state-dir", "", "the daemon's state_dir")
	cmd.Flags().BoolVar(&all, "all", false, "remove every stored change")
	_ = cmd.MarkFlagRequired("state-dir")
	return cmd
}
