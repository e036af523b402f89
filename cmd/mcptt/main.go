// Command mcptt is an MCPTT client as a daemon, with the tools to drive and try it.
//
// It exits with 0 on success, 1 on a failure and 2 on a wrong command line.
package main

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"os"
	"os/signal"
	"syscall"

	"github.com/emiago/sipgo/sip"
	"github.com/spf13/cobra"

	"github.com/mcptt-go/mcptt/internal/sip/sipua"
)

// commands lists the subcommands in the order of the help.
func commands() []*cobra.Command {
	return []*cobra.Command{
		demoCommand(),
		runCommand(),
		loginCommand(),
		logoutCommand(),
		statusCommand(),
		directoryCommand(),
		selectCommand(),
		callCommand(),
		answerCommand(),
		talkCommand(),
		priorityCommand(),
		hangupCommand(),
		rejoinCommand(),
		alertCommand(),
		emergenciesCommand(),
		aliasCommand(),
		whoCommand(),
		locationCommand(),
		watchCommand(),
		checkCommand(),
		resetCommand(),
		labCommand(),
		simCommand(),
		loadCommand(),
		keysCommand(),
		versionCommand(),
	}
}

const (
	exitFailure = 1
	exitUsage   = 2
)

// sipUDPLimit lets sipgo send MCPTT's multipart bodies over UDP. Its default
// refuses anything over 1300 bytes, responses too, and the variable is
// process-wide, so only a program may raise it.
const sipUDPLimit = 32 << 10

func main() {
	sip.UDPMTUSize = sipUDPLimit
	sip.SetDefaultLogger(sipua.StackLogger(slog.Default()))

	// The first signal asks the command to finish; a second one kills it.
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop)
	os.Exit(execute(ctx, os.Args[1:], os.Stdin, os.Stdout, os.Stderr))
}

func rootCommand() *cobra.Command {
	cobra.EnableCommandSorting = false
	root := &cobra.Command{
		Use:   "mcptt",
		Short: "A Mission Critical Push To Talk client, on the network and off it",
		Example: `  mcptt demo
  mcptt run --config ann.yaml
  mcptt call --config ann.yaml sip:fire@example.org`,
		SilenceErrors: true,
		SilenceUsage:  true,
	}
	root.AddCommand(commands()...)
	return root
}

// execute runs one command line and returns the exit code.
func execute(ctx context.Context, args []string, stdin io.Reader, stdout, stderr io.Writer) int {
	root := rootCommand()
	root.SetArgs(args)
	root.SetIn(stdin)
	root.SetOut(stdout)
	root.SetErr(stderr)
	started := false
	noteStart(root, &started)

	cmd, err := root.ExecuteContextC(ctx)
	if err == nil {
		return 0
	}
	fmt.Fprintf(stderr, "%s: %v\n", cmd.CommandPath(), err)
	if started {
		return exitFailure
	}
	fmt.Fprintf(stderr, "See '%s --help'.\n", cmd.CommandPath())
	return exitUsage
}

// noteStart sets *started once a command's own work begins. Cobra's errors have
// no type, so this is what tells a wrong command line from a failure.
func noteStart(cmd *cobra.Command, started *bool) {
	if run := cmd.RunE; run != nil {
		cmd.RunE = func(cmd *cobra.Command, args []string) error {
			*started = true
			return run(cmd, args)
		}
	}
	for _, sub := range cmd.Commands() {
		noteStart(sub, started)
	}
}
