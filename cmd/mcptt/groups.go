package main

import (
	"context"
	"errors"

	"github.com/spf13/cobra"

	"github.com/mcptt-go/mcptt"
	"github.com/mcptt-go/mcptt/cmd/mcptt/internal/cli"
)

func selectCommand() *cobra.Command {
	var none bool
	var user string
	cmd := &cobra.Command{
		Use:   "select [GROUP]",
		Short: "Select the group that talk and alert go to",
		Long: `Select the group that "talk", "call" and "alert" go to when they name nothing.
Without GROUP, show the one that is selected.

With --for, change another user's selected group, and wait for that device's answer.`,
		Example: `  mcptt select -c ann.yaml fire
  mcptt select -c ann.yaml --none
  mcptt select -c dispatcher.yaml fire --for bob`,
		Args: func(cmd *cobra.Command, args []string) error {
			if none && len(args) > 0 || user != "" && len(args) == 0 {
				return errors.New("give a group or --none; --for needs a group")
			}
			return cobra.MaximumNArgs(1)(cmd, args)
		},
	}
	cmd.Flags().BoolVar(&none, "none", false, "select no group")
	cmd.Flags().StringVar(&user, "for", "", "the `USER` whose selected group is changed")
	return drivesDaemon(cmd, func(ctx context.Context, daemon *cli.Remote, args []string) error {
		if user != "" {
			return daemon.SelectFor(ctx, user, args[0])
		}
		return daemon.Select(ctx, optional[string](args, 0), none)
	})
}

func emergenciesCommand() *cobra.Command {
	var end string
	var priority mcptt.Priority
	cmd := &cobra.Command{
		Use:   "emergencies",
		Short: "Show or end groups' emergencies, with or without a call",
		Long: `Show the groups that the server holds in emergency or imminent peril.

With --end, end that state in one group, and wait for the server's verdict.`,
		Example: `  mcptt emergencies -c ann.yaml
  mcptt emergencies -c ann.yaml --end fire`,
		Args: func(cmd *cobra.Command, args []string) error {
			if end == "" && (priority != "" || cmd.Flags().Changed("end")) {
				return errors.New("name the group with --end")
			}
			return cobra.NoArgs(cmd, args)
		},
	}
	cmd.Flags().StringVar(&end, "end", "", "the `GROUP` whose emergency or imminent peril is to end")
	choiceFlag(cmd, &priority, "priority", "emergency or imminent-peril (default: the one listed, or else emergency)", priorities[1:]...)
	return drivesDaemon(cmd, func(ctx context.Context, daemon *cli.Remote, _ []string) error {
		if end != "" {
			return daemon.EndEmergency(ctx, end, priority)
		}
		return daemon.Emergencies(ctx)
	})
}

func rejoinCommand() *cobra.Command {
	return drivesDaemon(&cobra.Command{
		Use:   "rejoin [CALL]",
		Short: "Return to a group call that was lost or left",
		Long: `Return to a group or chat call that was lost or left: CALL, or else the latest.
If that call is over, the command fails, and no call is started.`,
		Example: `  mcptt rejoin -c ann.yaml
  mcptt rejoin -c ann.yaml c3`,
		Args: cobra.MaximumNArgs(1),
	}, func(ctx context.Context, daemon *cli.Remote, args []string) error {
		return daemon.Rejoin(ctx, optional[mcptt.CallID](args, 0))
	})
}
