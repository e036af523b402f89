package main

import (
	"errors"
	"fmt"
	"log/slog"
	"os"
	"os/signal"
	"path/filepath"
	"slices"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/mcptt-go/mcptt/cmd/mcptt/internal/keytool"
	"github.com/mcptt-go/mcptt/internal/crypto/kms"
	"github.com/mcptt-go/mcptt/internal/lab"
	"github.com/mcptt-go/mcptt/internal/lab/roster"
	"github.com/mcptt-go/mcptt/media"
)

func labCommand() *cobra.Command {
	var whole lab.SystemConfig
	var codec, systemFile, kmsFile string
	var room controlRoom
	config := &whole.Config
	cmd := &cobra.Command{
		Use:   "lab",
		Short: "Run a small MCPTT server for trying and testing clients; not for production",
		Example: `  mcptt lab
  mcptt lab --listen 192.0.2.10:5060 --media-port 20000 --codec AMR-WB
  mcptt lab --system deploy/lab-system.yaml`,
		Args: cobra.NoArgs,
		PreRunE: func(cmd *cobra.Command, _ []string) error {
			for _, name := range []string{"system", "https", "http-proxy", "state-dir"} {
				if systemFile == "" && cmd.Flags().Changed(name) {
					return fmt.Errorf("--%s needs a file of users and groups; give it as --system FILE", name)
				}
			}
			if config.Protect && systemFile == "" && kmsFile == "" {
				return errors.New("--protect needs keys for the server; name the lab KMS that issued the users' with --kms FILE, or use --system")
			}
			if whole.StateDir == "" {
				return errors.New("--state-dir is empty; name a folder, from which clients get the CA's certificate")
			}
			return nil
		},
		RunE: func(cmd *cobra.Command, _ []string) (err error) {
			if config.Location, err = room.configuration(); err != nil {
				return err
			}
			config.Codec = media.Codec(strings.ToUpper(codec))
			config.Log = slog.New(slog.NewTextHandler(cmd.ErrOrStderr(), nil))
			if systemFile != "" {
				return runSystem(cmd, whole, systemFile, &room)
			}
			if kmsFile != "" {
				authority, err := keytool.ReadLab(kmsFile)
				if err != nil {
					return err
				}
				config.KMS = func() (*kms.Lab, error) { return authority, nil }
			}
			server, err := lab.Start(*config)
			if err != nil {
				return err
			}
			defer server.Close()
			closeRoom, err := room.open(cmd, server)
			if err != nil {
				return err
			}
			defer closeRoom()
			fmt.Fprintf(cmd.OutOrStdout(), `The lab server is listening on %[1]s (UDP and TCP).
It is not for production: it admits anyone, under any name. Give each client:

onnet:
  proxy: sip:%[1]s;transport=udp
  psi: sip:mcptt@example.org
`, server.Addr())
			if config.Protect {
				fmt.Fprintln(cmd.OutOrStdout(), "  protect: {confidentiality: true, integrity: true, floor_control: true}")
			}
			<-cmd.Context().Done()
			return nil
		},
	}
	flags := cmd.Flags()
	flags.StringVar(&config.Listen, "listen", lab.DefaultListen, "SIP `address` and port, for UDP and TCP")
	flags.Uint16Var(&config.MediaPort, "media-port", 0, "UDP `port` for RTP, with RTCP and floor control on the next two (default: free ones)")
	flags.StringVar(&codec, "codec", string(media.PCMU), "the `codec` that clients are asked to send: PCMU, PCMA, or AMR-WB if all can play it")
	flags.BoolVar(&config.NoICE, "no-ice", false, "offer and answer no ICE, so that media get through a NAT only by latching")
	flags.DurationVar(&config.TalkLimit, "talk-limit", lab.DefaultTalkLimit, "longest talk burst (T2)")
	flags.DurationVar(&config.HangTime, "hang-time", lab.DefaultHangTime, "how long a call lasts while nobody talks (T4)")
	flags.StringVar(&systemFile, "system", "", "a `FILE` of users and groups, which adds an identity server, documents and a KMS; SIGHUP reads it again")
	flags.StringVar(&whole.HTTPS, "https", ":8443", "their `address` and port; without a host, that of --listen")
	flags.StringVar(&whole.HTTPProxy, "http-proxy", "", "`address` and port of an HTTP proxy in front of the documents and the KMS (default: none)")
	flags.StringVar(&whole.StateDir, "state-dir", "mcptt-lab", "`folder` for the system's keys and its CA's certificate")
	flags.StringVar(&kmsFile, "kms", "", "the lab KMS `FILE` of \"mcptt keys init\", with which the server opens client-server keys")
	flags.BoolVar(&config.Protect, "protect", false, "refuse signalling and floor control in clear; needs --kms or --system")
	room.addFlags(cmd)
	cmd.MarkFlagsMutuallyExclusive("kms", "system")
	cobra.CheckErr(cmd.MarkFlagFilename("system", "yaml", "yml"))
	return cmd
}

func runSystem(cmd *cobra.Command, config lab.SystemConfig, file string, room *controlRoom) (err error) {
	reload := make(chan os.Signal, 1)
	signal.Notify(reload, syscall.SIGHUP)
	defer signal.Stop(reload)
	if config.Roster, err = roster.ReadFile(file); err != nil {
		return err
	}
	if config.StateDir, err = filepath.Abs(config.StateDir); err != nil {
		return err
	}
	whole, err := lab.StartSystem(config)
	if err != nil {
		return err
	}
	defer whole.Close()
	closeRoom, err := room.open(cmd, whole.Server)
	if err != nil {
		return err
	}
	defer closeRoom()
	fmt.Fprintf(cmd.OutOrStdout(), `The lab server is listening on %[1]s (UDP and TCP), with %[2]d users and %[3]d groups.
It is not for production. Give each client these settings, with its own name and password:

logon:
  url: %[4]s
  username: %[5]q
  password: "..."
  ca_file: %[6]q
onnet:
  proxy: sip:%[1]s;transport=udp
`, whole.Addr(), len(config.Roster.Users), len(config.Roster.Groups), whole.URL, config.Roster.Users[0].Name, whole.CAFile)
	if slices.ContainsFunc(config.Roster.Users, func(u roster.User) bool { return len(u.TransportKey) > 0 }) {
		fmt.Fprintf(cmd.OutOrStdout(), "\n# A user with a transport key also needs logon.transport_key_file, and logon.kms_uri: %s\n", whole.KMSURI())
	}
	for {
		select {
		case <-cmd.Context().Done():
			return nil
		case <-reload:
		}
		next, err := roster.ReadFile(file)
		if err == nil {
			err = whole.SetRoster(next)
		}
		if err != nil {
			config.Log.Error("not reloaded; the old users and groups stay in force", "error", err)
		} else {
			config.Log.Info("reloaded", "users", len(next.Users), "groups", len(next.Groups))
		}
	}
}
