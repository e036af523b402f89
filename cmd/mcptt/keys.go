package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/spf13/cobra"

	"github.com/mcptt-go/mcptt/cmd/mcptt/internal/keytool"
	"github.com/mcptt-go/mcptt/internal/crypto/kms"
)

const defaultLabKMS = "kms.json"

func keysCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "keys",
		Short: "Make lab keys for protected calls, and look into an I_MESSAGE",
		Example: `  mcptt keys init kms.example.org
  mcptt keys issue sip:ann@example.org --out ann.xml
  mcptt keys group sip:fire@example.org --member sip:ann@example.org --signer sip:gms@example.org --out ann-fire.xml
  mcptt keys open offer.sdp --keys ann.xml`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error { return cmd.Help() },
	}
	cmd.AddCommand(keysInitCommand(), keysIssueCommand(), keysGroupCommand(), keysCertificateCommand(), keysInspectCommand(), keysOpenCommand())
	return cmd
}

func keyOutputFlags(cmd *cobra.Command, out *keytool.Output, path string) *cobra.Command {
	cmd.Flags().StringVarP(&out.Path, "out", "o", path, "the `file` to write, with mode 0600")
	cmd.Flags().BoolVar(&out.Force, "force", false, "replace the file if it exists")
	if path == "" {
		cobra.CheckErr(cmd.MarkFlagRequired("out"))
	}
	return cmd
}

func keysInitCommand() *cobra.Command {
	var out keytool.Output
	cmd := &cobra.Command{
		Use:     "init KMS-URI",
		Short:   "Make a lab key management server; not for production",
		Example: "  mcptt keys init kms.example.org",
		Args:    cobra.ExactArgs(1),
	}
	period := cmd.Flags().Duration("period", kms.DefaultPeriod, "the length of a key period")
	domains := cmd.Flags().StringSlice("domain", nil, "a `domain` whose users this KMS serves; may be repeated")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		return keytool.Init(cmd.OutOrStdout(), out, args[0], *period, *domains)
	}
	return keyOutputFlags(cmd, &out, defaultLabKMS)
}

func keysIssueCommand() *cobra.Command {
	var out keytool.Output
	cmd := &cobra.Command{
		Use:     "issue MCPTT-ID",
		Short:   "Write a user's keys as a KMS response",
		Example: "  mcptt keys issue sip:ann@example.org --out ann.xml",
		Args:    cobra.ExactArgs(1),
	}
	lab := cmd.Flags().String("kms", defaultLabKMS, "the lab KMS's `file`")
	periods := cmd.Flags().Int("periods", 3, "how many key periods to cover")
	from := cmd.Flags().Time("from", time.Time{}, []string{time.RFC3339, time.DateOnly}, "a date or time in the first period (default now)")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if from.IsZero() {
			*from = time.Now()
		}
		return keytool.Issue(cmd.OutOrStdout(), out, *lab, args[0], *from, *periods)
	}
	return keyOutputFlags(cmd, &out, "")
}

func keysGroupCommand() *cobra.Command {
	var out keytool.Output
	var order keytool.GroupOrder
	cmd := &cobra.Command{
		Use:   "group GROUP",
		Short: "Write one member's group key document",
		Long: `Write one member's group key document.

The group's key is made at first use, and kept in the lab KMS's file. To change it,
pass --rotate for one member, and then write the others' documents without.`,
		Example: "  mcptt keys group sip:fire@example.org --member sip:ann@example.org --signer sip:gms@example.org --out ann-fire.xml",
		Args:    cobra.ExactArgs(1),
	}
	flags := cmd.Flags()
	lab := flags.String("kms", defaultLabKMS, "the lab KMS's `file`")
	flags.StringVar(&order.Member, "member", "", "the member's `MCPTT-ID`")
	flags.StringVar(&order.Signer, "signer", "", "the group server's `URI`, as in security.group_key_signers")
	flags.BoolVar(&order.Rotate, "rotate", false, "make the group's next key")
	flags.BoolVar(&order.Revoke, "revoke", false, "revoke every key that the group has so far")
	flags.DurationVar(&order.After, "after", 0, "with --rotate, how long until the key comes into use (default at once)")
	flags.DurationVar(&order.Lifetime, "lifetime", 0, "with --rotate, how long it is then good for (default for good)")
	cobra.CheckErr(errors.Join(cmd.MarkFlagRequired("member"), cmd.MarkFlagRequired("signer")))
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		order.Group = args[0]
		return keytool.Group(cmd.OutOrStdout(), out, *lab, order, time.Now())
	}
	return keyOutputFlags(cmd, &out, "")
}

func keysCertificateCommand() *cobra.Command {
	var out keytool.Output
	cmd := &cobra.Command{
		Use:     "certificate",
		Short:   "Write the lab KMS's public certificate, for users of another KMS",
		Example: "  mcptt keys certificate --out example.org.xml",
		Args:    cobra.NoArgs,
	}
	lab := cmd.Flags().String("kms", defaultLabKMS, "the lab KMS's `file`")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		return keytool.Certificate(cmd.OutOrStdout(), out, *lab, time.Now())
	}
	return keyOutputFlags(cmd, &out, "")
}

func keysInspectCommand() *cobra.Command {
	return keyMessageCommand("inspect", "Describe an I_MESSAGE, without verifying it", "", keytool.Inspect)
}

func keysOpenCommand() *cobra.Command {
	var opening keytool.Opening
	cmd := keyMessageCommand("open", "Verify and open an I_MESSAGE of any age with its recipient's keys", " --keys bob.xml",
		func(message []byte, now time.Time) (*keytool.Report, error) {
			return keytool.Open(message, now, opening)
		})
	cmd.Flags().StringArrayVar(&opening.KeyFiles, "keys", nil, "a KMS response `file`; may be repeated")
	cmd.Flags().StringVar(&opening.Caller, "caller", "", "the `MCPTT-ID` that must have signed (default: the one the message names)")
	cmd.Flags().StringVar(&opening.Caller, "signer", "", "the same as --caller, for a server's `URI`")
	cmd.Flags().BoolVar(&opening.ShowKeys, "show-keys", false, "print the secret keys")
	cobra.CheckErr(cmd.MarkFlagRequired("keys"))
	return cmd
}

func keyMessageCommand(name, short, exampleFlags string, describe func([]byte, time.Time) (*keytool.Report, error)) *cobra.Command {
	cmd := &cobra.Command{
		Use:     name + " FILE",
		Short:   short,
		Long:    short + ".\n\nFILE, or - for standard input, holds base64, hex, binary, text with an\n\"a=key-mgmt:mikey\" line, or a group key document.",
		Example: "  mcptt keys " + name + " offer.sdp" + exampleFlags,
		Args:    cobra.ExactArgs(1),
	}
	asJSON := cmd.Flags().Bool("json", false, "print JSON, a line for each message")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		messages, err := keytool.Read(args[0], cmd.InOrStdin())
		if err != nil {
			return err
		}
		var faults []error
		for i, m := range messages {
			report, err := describe(m.Message, time.Now())
			if err == nil {
				report.Group = string(m.Group)
				err = printKeyReport(cmd.OutOrStdout(), report, *asJSON, i > len(faults))
			}
			if err != nil && len(messages) > 1 {
				err = fmt.Errorf("message %d: %w", i+1, err)
			}
			if err != nil {
				faults = append(faults, err)
			}
		}
		return errors.Join(faults...)
	}
	return cmd
}

func printKeyReport(w io.Writer, report *keytool.Report, asJSON, followsOne bool) error {
	if asJSON {
		return json.NewEncoder(w).Encode(report)
	}
	if followsOne {
		fmt.Fprintln(w)
	}
	return report.Print(w)
}
