package main

import (
	"context"
	"errors"
	"os"
	"regexp"
	"time"

	"github.com/spf13/cobra"

	"github.com/mcptt-go/mcptt"
	"github.com/mcptt-go/mcptt/cmd/mcptt/internal/cli"
)

var priorities = []string{"normal", "imminent-peril", "emergency"}

func statusCommand() *cobra.Command {
	return drivesDaemon(&cobra.Command{
		Use:   "status",
		Short: "Show a daemon's log-on, networks, sessions, calls and alerts",
		Example: `  mcptt status --config ann.yaml
  mcptt status --api 127.0.0.1:8380 --token-file token --json`,
		Args: cobra.NoArgs,
	}, func(ctx context.Context, daemon *cli.Remote, _ []string) error { return daemon.Status(ctx) })
}

func directoryCommand() *cobra.Command {
	return drivesDaemon(&cobra.Command{
		Use:     "directory",
		Short:   "Show the user's groups and contacts, with their names",
		Example: "  mcptt directory --config ann.yaml",
		Args:    cobra.NoArgs,
	}, func(ctx context.Context, daemon *cli.Remote, _ []string) error { return daemon.Directory(ctx) })
}

func callCommand() *cobra.Command {
	var request mcptt.CallRequest
	var noWait bool
	cmd := &cobra.Command{
		Use:   "call [TARGET]",
		Short: "Call a group or a user",
		Long: `Call a group or a user, and wait until the call is active or has failed.

TARGET is an ID such as sip:fire@example.org, or just "fire". It can be left out
when a group is selected, or there is only one. Without --kind, a target that is
not among the daemon's groups gets a private call, unless the daemon has no groups.`,
		Example: `  mcptt call -c ann.yaml fire
  mcptt call -c ann.yaml fire --priority emergency --network off
  mcptt call -c ann.yaml sip:bob@example.org --kind private --commencement manual`,
		Args: cobra.MaximumNArgs(1),
	}
	choiceFlag(cmd, &request.Kind, "kind", "group, chat, broadcast or private", "group", "chat", "broadcast", "private")
	choiceFlag(cmd, &request.Network, "network", "on or off (default: the daemon chooses)", "on", "off")
	choiceFlag(cmd, &request.Priority, "priority", "normal, imminent-peril or emergency", priorities...)
	choiceFlag(cmd, &request.Commencement, "commencement", "automatic, manual or forced, for a private call", "automatic", "manual", "forced")
	cmd.Flags().BoolVar(&request.Talk, "talk", false, "press PTT with the call, for 30 s")
	cmd.Flags().BoolVar(&request.NoFloorControl, "no-floor-control", false, "let both ends of a private call talk at once")
	cmd.Flags().BoolVar(&request.ToAlias, "alias", false, "TARGET is a functional alias: call whoever holds it")
	cmd.Flags().BoolVar(&noWait, "no-wait", false, "return as soon as the call is placed")
	return drivesDaemon(cmd, func(ctx context.Context, daemon *cli.Remote, args []string) error {
		request.Target = optional[mcptt.Target](args, 0)
		return daemon.Call(ctx, request, !noWait)
	})
}

func answerCommand() *cobra.Command {
	var reject bool
	cmd := &cobra.Command{
		Use:   "answer [CALL]",
		Short: "Accept or reject a ringing call",
		Example: `  mcptt answer -c bob.yaml
  mcptt answer -c bob.yaml c3 --reject`,
		Args: cobra.MaximumNArgs(1),
	}
	cmd.Flags().BoolVar(&reject, "reject", false, "turn the call down")
	return drivesDaemon(cmd, func(ctx context.Context, daemon *cli.Remote, args []string) error {
		return daemon.Answer(ctx, optional[mcptt.CallID](args, 0), reject)
	})
}

var callIDPattern = regexp.MustCompile(`^c\d+$`)

func talkCommand() *cobra.Command {
	var limit time.Duration
	var id mcptt.CallID
	var file string
	cmd := &cobra.Command{
		Use:   "talk [CALL] [FILE.wav]",
		Short: "Speak a WAV file in a call, or hold PTT",
		Long: `Speak a WAV file in a call; "-" reads it from standard input. Without a file,
hold PTT until Ctrl-C, for the daemon's own microphone (audio.capture).

Without CALL, a selected group's call is started or joined; see "mcptt select".`,
		Example: `  mcptt talk -c ann.yaml hello.wav
  espeak-ng --stdout "Engine one, respond" | mcptt talk -c ann.yaml c1 -
  mcptt talk -c ann.yaml --for 5s`,
		Args: func(_ *cobra.Command, args []string) error {
			if len(args) > 0 && callIDPattern.MatchString(args[0]) {
				id, args = mcptt.CallID(args[0]), args[1:]
			}
			if file = optional[string](args, 0); len(args) > 1 || file != "" && limit != 0 {
				return errors.New("give at most a call, such as c1, and then one file or --for")
			}
			return nil
		},
		ValidArgsFunction: cobra.FixedCompletions([]string{"wav"}, cobra.ShellCompDirectiveFilterFileExt),
	}
	cmd.Flags().DurationVar(&limit, "for", 0, "let go of PTT after this long")
	return drivesDaemon(cmd, func(ctx context.Context, daemon *cli.Remote, _ []string) error {
		switch file {
		case "":
			if limit != 0 {
				var cancel context.CancelFunc
				ctx, cancel = context.WithTimeout(ctx, limit)
				defer cancel()
			}
			return daemon.Hold(ctx, id)
		case "-":
			return daemon.Speak(ctx, id, cmd.InOrStdin())
		}
		sound, err := os.Open(file)
		if err != nil {
			return err
		}
		defer func() { _ = sound.Close() }()
		return daemon.Speak(ctx, id, sound)
	})
}

func priorityCommand() *cobra.Command {
	return drivesDaemon(&cobra.Command{
		Use:   "priority normal|imminent-peril|emergency [CALL]",
		Short: "Raise a call's priority, or cancel that",
		Example: `  mcptt priority -c ann.yaml emergency
  mcptt priority -c ann.yaml normal c1`,
		Args:      cobra.RangeArgs(1, 2),
		ValidArgs: priorities,
	}, func(ctx context.Context, daemon *cli.Remote, args []string) error {
		return daemon.SetPriority(ctx, optional[mcptt.CallID](args, 1), mcptt.Priority(args[0]))
	})
}

func hangupCommand() *cobra.Command {
	var all bool
	cmd := &cobra.Command{
		Use:   "hangup [CALL]",
		Short: "Leave a call",
		Example: `  mcptt hangup -c ann.yaml
  mcptt hangup -c ann.yaml --all`,
		Args: func(cmd *cobra.Command, args []string) error {
			if all && len(args) > 0 {
				return errors.New("give a call or --all, not both")
			}
			return cobra.MaximumNArgs(1)(cmd, args)
		},
	}
	cmd.Flags().BoolVar(&all, "all", false, "leave every call")
	return drivesDaemon(cmd, func(ctx context.Context, daemon *cli.Remote, args []string) error {
		return daemon.Hangup(ctx, optional[mcptt.CallID](args, 0), all)
	})
}

func alertCommand() *cobra.Command {
	var cancel bool
	cmd := &cobra.Command{
		Use:   "alert [GROUP]",
		Short: "Raise or cancel an emergency alert",
		Long: `Raise this user's emergency alert in GROUP, or else in the profile's emergency
group, the selected group or the first.

With --cancel, cancel it in GROUP, or else everywhere. An alert's ID, such as a2,
may stand for GROUP.`,
		Example: `  mcptt alert -c ann.yaml fire
  mcptt alert -c ann.yaml --cancel`,
		Args: cobra.MaximumNArgs(1),
	}
	cmd.Flags().BoolVar(&cancel, "cancel", false, "cancel instead of raising")
	return drivesDaemon(cmd, func(ctx context.Context, daemon *cli.Remote, args []string) error {
		if cancel {
			return daemon.CancelAlerts(ctx, optional[string](args, 0))
		}
		return daemon.RaiseAlert(ctx, optional[string](args, 0))
	})
}

func watchCommand() *cobra.Command {
	var types []string
	var past bool
	cmd := &cobra.Command{
		Use:   "watch",
		Short: "Print a daemon's events until Ctrl-C",
		Example: `  mcptt watch -c ann.yaml
  mcptt watch -c ann.yaml --types message,transition --past
  mcptt watch -c ann.yaml --types alert --json`,
		Args: cobra.NoArgs,
	}
	cmd.Flags().StringSliceVar(&types, "types", nil, "only these event types, or all (default: all but transition, message, drop and lapse)")
	cmd.Flags().BoolVar(&past, "past", false, "begin with the events that the daemon still holds")
	return drivesDaemon(cmd, func(ctx context.Context, daemon *cli.Remote, _ []string) error {
		return daemon.Watch(ctx, types, past)
	})
}
