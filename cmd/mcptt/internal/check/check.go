// Package check is "mcptt check": it says what a settings file or a 3GPP
// document means, or what is wrong with it.
package check

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"slices"
	"strings"

	"github.com/mcptt-go/mcptt"
	"github.com/mcptt-go/mcptt/internal/settings"
	"github.com/mcptt-go/mcptt/internal/statedir"
	"github.com/mcptt-go/mcptt/internal/xmltext"
	"github.com/mcptt-go/mcptt/offnet"
	"github.com/mcptt-go/mcptt/onnet"
	"github.com/mcptt-go/mcptt/ptt"
)

// File checks the file at path and writes its meaning to w. Two files that mean
// the same give the same text, so it holds no file name and no line number.
func File(w io.Writer, path string) error {
	data, err := xmltext.ReadFile(path)
	if err != nil {
		return err
	}
	schema := settings.NewSchema[mcptt.Config]()
	switch text, _ := xmltext.Salvage(data); {
	case !xmltext.IsXML(text):
		return settingsFile(w, schema, path, data)
	case isKeyDocument(text):
		err = keyDocument(w, data)
	default:
		err = document(w, schema, data)
	}
	var errs []error
	for _, err := range settings.Split(err) {
		errs = append(errs, fmt.Errorf("%s: %w", path, err))
	}
	return errors.Join(errs...)
}

func settingsFile(w io.Writer, schema *settings.Schema[mcptt.Config], path string, data []byte) error {
	config, err := mcptt.ParseConfig(path, data)
	if err != nil {
		return err
	}
	layer, err := schema.Read(path, data, os.Environ())
	if err != nil {
		return err
	}
	var warnings []string
	layer = schema.Compose(nil, layer, nil)
	switch merged, err := withStored(schema, layer, config.StateDir); {
	case errors.Is(err, fs.ErrPermission):
		warnings = append(warnings, "the stored changes are left out: "+err.Error())
	case err != nil:
		return err
	default:
		layer = merged
	}
	for _, group := range schema.Build(layer, config, false).Groups {
		if config.OnNet == nil && config.Logon == nil && !group.Multicast.IsValid() {
			warnings = append(warnings, fmt.Sprintf("%s has no multicast address and there is no onnet section, so it cannot be called", group.ID))
		}
	}
	if logon := schema.Build(layer, config, false).Logon; logon != nil {
		warnings = append(warnings, logonWarnings(logon, config.StateDir)...)
	}
	warnings = append(warnings, groupKeyWarnings(schema.Build(layer, config, false))...)
	if _, given := layer.Find("continuity.steady"); given {
		warnings = append(warnings, "continuity.steady has no effect, since a call keeps a leg on each network; remove it")
	}
	fmt.Fprintln(w, "valid settings")
	for _, e := range schema.Effective(layer) {
		if e.IsLeaf() {
			fmt.Fprintf(w, "%s = %s (%s)\n", e.Key(), settings.Format(e.Value), e.Source)
		}
	}
	printList(w, "warnings", warnings)
	return nil
}

// logonWarnings asks no server. A file that is missing here may be there on the daemon's machine.
func logonWarnings(logon *mcptt.LogonConfig, stateDir string) (warnings []string) {
	switch {
	case (logon.Username == "") != (logon.Password == ""):
		warnings = append(warnings, "logon.username and logon.password work only together, and one of them is not set")
	case logon.Username == "":
		warnings = append(warnings, `there is no logon.username and logon.password, so a daemon that has no stored log-on waits for "mcptt login"`)
	}
	if stateDir == "" {
		warnings = append(warnings, "there is no state_dir, so every start needs a log-in and the servers, even for the sidelink; set one")
	}
	for key, path := range map[string]string{"ca_file": logon.CAFile, "initial_file": logon.InitialFile, "transport_key_file": logon.TransportKeyFile} {
		if _, err := os.Stat(path); path != "" && err != nil {
			warnings = append(warnings, fmt.Sprintf("logon.%s: %v; the daemon does not start without it", key, err))
		}
	}
	return warnings
}

// withStored lays the stored changes over the file, as the daemon will.
func withStored(schema *settings.Schema[mcptt.Config], file settings.Layer, stateDir string) (settings.Layer, error) {
	if stateDir == "" {
		return file, nil
	}
	var record settings.Record
	if _, err := statedir.Peek(stateDir, settings.StoreFile, &record); err != nil {
		return nil, &mcptt.SettingError{Key: "state_dir", Err: err}
	}
	stored, err := schema.Load(record)
	merged := schema.Compose(nil, file, stored)
	if err == nil {
		err = schema.Build(merged, mcptt.Config{}, false).Validate()
	}
	if err != nil {
		return nil, settings.WithCure(err, stateDir, stored)
	}
	return merged, nil
}

func document(w io.Writer, schema *settings.Schema[mcptt.Config], data []byte) error {
	read, err := schema.ReadDocument(data, nil)
	if err != nil {
		return err
	}
	// A document is only part of the settings, so only its own keys can be at fault.
	whole := schema.Merge(schema.Flatten(mcptt.Config{OnNet: &onnet.Config{}, OffNet: &offnet.Config{}}, nil), read.Patch)
	var faults []error
	for _, err := range settings.Split(schema.Build(whole, mcptt.Config{}, false).Validate()) {
		if fault, ok := errors.AsType[*mcptt.SettingError](err); ok {
			if _, own := read.Patch.Find(fault.Key); own {
				faults = append(faults, err)
			}
		}
	}
	if len(faults) > 0 {
		return errors.Join(faults...)
	}
	fmt.Fprintln(w, "valid 3GPP document:", read.Document)
	printList(w, "applied", lines(read.Applied, func(f ptt.Finding) string { return f.Key + " = " + f.Value }))
	printList(w, "not permitted", lines(read.NotPermitted, func(p mcptt.Permission) string { return string(p) }))
	printList(w, "not supported", lines(read.Unsupported, describe))
	printList(w, "ignored", lines(read.Ignored, describe))
	printList(w, "warnings", read.Warnings)
	return nil
}

func describe(f ptt.Finding) string {
	return f.Path + ": " + strings.TrimSuffix(f.Note+", "+f.Value, ", ")
}

func lines[T any](items []T, line func(T) string) (out []string) {
	for _, item := range items {
		out = append(out, line(item))
	}
	return out
}

func printList(w io.Writer, title string, lines []string) {
	if len(lines) > 0 {
		fmt.Fprintf(w, "%s:\n  %s\n", title, strings.Join(slices.Sorted(slices.Values(lines)), "\n  "))
	}
}
