package main

import (
	"context"
	"errors"

	"github.com/spf13/cobra"

	"github.com/mcptt-go/mcptt"
	"github.com/mcptt-go/mcptt/cmd/mcptt/internal/cli"
)

func aliasCommand() *cobra.Command {
	var takeOver, deactivate bool
	cmd := &cobra.Command{
		Use:   "alias [ALIAS]",
		Short: "List, activate, take over or deactivate functional aliases",
		Long: `Activate a functional alias, and wait for the server's answer. Of the active ones,
that asked for last is shown to others. Without ALIAS, list them.

ALIAS is an ID such as sip:pump1@example.org, or just "pump1". To call whoever
holds one, use "mcptt call --alias".`,
		Example: `  mcptt alias -c ann.yaml pump1
  mcptt alias -c bob.yaml pump1 --take-over
  mcptt alias -c bob.yaml pump1 --deactivate`,
		Args: func(cmd *cobra.Command, args []string) error {
			if takeOver && deactivate || (takeOver || deactivate) && len(args) == 0 {
				return errors.New("give an alias, and at most one of --take-over and --deactivate")
			}
			return cobra.MaximumNArgs(1)(cmd, args)
		},
	}
	cmd.Flags().BoolVar(&takeOver, "take-over", false, "take it from another user who holds it")
	cmd.Flags().BoolVar(&deactivate, "deactivate", false, "give it up")
	return drivesDaemon(cmd, func(ctx context.Context, daemon *cli.Remote, args []string) error {
		switch {
		case len(args) == 0:
			return daemon.Aliases(ctx)
		case deactivate:
			return daemon.DeactivateAlias(ctx, args[0])
		}
		return daemon.ActivateAlias(ctx, args[0], takeOver)
	})
}

func whoCommand() *cobra.Command {
	return drivesDaemon(&cobra.Command{
		Use:   "who [CALL]",
		Short: "Show who is in a call, and how that is known",
		Example: `  mcptt who -c ann.yaml
  mcptt who -c ann.yaml c2 --json`,
		Args: cobra.MaximumNArgs(1),
	}, func(ctx context.Context, daemon *cli.Remote, args []string) error {
		return daemon.Participants(ctx, optional[mcptt.CallID](args, 0))
	})
}
