package compat

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"testing"
	"time"

	"github.com/mcptt-go/mcptt"
	"github.com/mcptt-go/mcptt/internal/logon"
	"github.com/mcptt-go/mcptt/internal/testenv/bubble"
	"github.com/mcptt-go/mcptt/mcptttest"
)

// The samples were left by a daemon that had logged on to deploy/lab-system.yaml. Their
// tokens ended with that lab.
const (
	sampleSystem = "https://127.0.0.1:8443/xcap-root"
	tokensSample = samples + "logon-1.json"
)

// withSampleLogon adds the samples to a state folder, and their system to the settings.
func withSampleLogon(t *testing.T, config *mcptt.Config) {
	for name, from := range map[string]string{logon.TokensFile.Name: tokensSample, logon.DocumentsFile.Name: samples + "documents-1.json"} {
		data, err := os.ReadFile(from)
		check(t, err)
		check(t, os.WriteFile(filepath.Join(config.StateDir, name), data, 0o600))
	}
	config.Logon = &mcptt.LogonConfig{URL: sampleSystem, Username: "ann"}
}

// siteAfterTheSamples starts a site at a time when their token has expired, and their keys have not.
func siteAfterTheSamples(t *testing.T) *mcptttest.Site {
	time.Sleep(time.Until(time.Date(2026, 12, 22, 0, 0, 0, 0, time.UTC)))
	return mcptttest.NewSite(t, mcptttest.Options{})
}

func storedData(t *testing.T, path string) map[string]any {
	text, err := os.ReadFile(path)
	check(t, err)
	var file struct{ Data map[string]any }
	check(t, json.Unmarshal(text, &file))
	return file.Data
}

func TestSampleLogonOpensWhole(t *testing.T) {
	t.Parallel()
	bubble.Test(t, func(t *testing.T) {
		dir := t.TempDir()
		client := siteAfterTheSamples(t).NewClient("ann", mcptttest.ClientOptions{Unstarted: true, Configure: func(config *mcptt.Config) {
			config.User, config.Groups, config.OnNet.PSI, config.StateDir = "", nil, "", dir
			withSampleLogon(t, config)
		}})
		var stored []mcptt.LogonStep
		for _, step := range client.Status().Logon.Steps {
			if step.State == mcptt.StepStored {
				stored = append(stored, step.Step)
			}
		}
		directory := client.Directory()
		got := fmt.Sprintln(directory.User, directory.Name, directory.Groups, client.Settings().Config().OnNet.PSI, stored)
		const want = ann + " Ann Müller [{" + fire + " Fire} {sip:command@example.org Command}] sip:mcptt@example.org " +
			"[initial-configuration ue-configuration user-profile service-configuration groups]\n"
		if got != want {
			t.Errorf("got  %swant %s", got, want)
		}

		// Asking for a renewal has the tokens written again, from what was read.
		written := filepath.Join(dir, logon.TokensFile.Name)
		check(t, os.Remove(written))
		check(t, client.LogOn(t.Context(), mcptt.Login{}))
		check(t, client.Close())
		read := storedData(t, written)
		for field, value := range storedData(t, tokensSample) {
			if !reflect.DeepEqual(read[field], value) {
				t.Errorf("%s: read %v from %v", field, read[field], value)
			}
		}
	})
}

func TestSampleStateFolderSurvivesTheFirstLogon(t *testing.T) {
	t.Parallel()
	for _, user := range []mcptt.UserID{ann, ""} {
		t.Run(fmt.Sprintf("user %q", user), func(t *testing.T) {
			bubble.Test(t, func(t *testing.T) {
				dir, site := t.TempDir(), siteAfterTheSamples(t)
				check(t, os.CopyFS(dir, os.DirFS(sample)))
				system := site.NewSystem(mcptttest.SystemOptions{
					Users:  []mcptttest.SystemUser{{Name: "ann", Password: "secret"}},
					Groups: []mcptttest.SystemGroup{{ID: fire, Members: []string{"ann"}}},
					// The sample's keys are of another KMS, so the server could open no client-server key.
					ClearSignalling: true,
				})
				// Its keys would take the place of the sample's, which have the same KMS URI.
				system.KMS.Kill()
				client := site.NewClient("ann", mcptttest.ClientOptions{Password: "secret", Configure: func(config *mcptt.Config) {
					config.User, config.Groups, config.StateDir = user, []mcptt.GroupConfig{{ID: fire}}, dir
				}})
				time.Sleep(time.Minute)
				if status := client.Status(); status.Logon.State != mcptt.LoggedOn || !slices.Contains(status.Groups, fire) {
					t.Fatalf("not logged on: %+v", status.Logon)
				}
				wantSampleState(t, client.Client)
			})
		})
	}
}
