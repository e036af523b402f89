//go:build linux

package e2e

import (
	"strings"
	"syscall"
	"testing"

	"github.com/mcptt-go/mcptt"
)

func TestCommandLineDrivesTwoDaemons(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	s.writeTone("tone.wav")
	ann, bob := s.pair(mcptt.OffNetwork)
	watch := s.mcptt("watch --config bob.yaml --past")

	s.mcptt("hangup -c ann.yaml").exits(1, "there is no call")
	s.mcptt("talk -c ann.yaml").exits(1, "there is no call", "mcptt select")
	s.mcptt("call -c ann.yaml").exits(0, "c1 active: group call with sip:fire@example.org, off-network")
	bob.awaitCall("c1", quiet)
	s.mcptt("talk -c ann.yaml tone.wav").exits(0, "c1: spoke for 0.5 s, on the sidelink only")
	ann.log.Await(t, "voice went out on the sidelink only")
	watch.out.Await(t, "floor taken by sip:ann@example.org")
	s.mcptt("talk -c ann.yaml ann.yaml").exits(1, "WAV")
	s.mcptt("priority -c ann.yaml emergency").exits(0, "EMERGENCY")
	s.mcptt("priority -c ann.yaml normal c1").exits(0)

	holding := s.mcptt("talk -c ann.yaml c1")
	holding.out.Await(t, "floor granted, sending on the sidelink only")
	holding.signal(syscall.SIGINT).exits(0)
	if call := decode[mcptt.Call](t, ann.curl("/calls/c1").exits(0)); call.Pressed {
		t.Error("PTT is held after Ctrl-C")
	}

	s.mcptt("alert -c ann.yaml fire").exits(0, "a1 raised")
	watch.out.Await(t, "emergency alert of sip:ann@example.org")
	s.mcptt("status -c bob.yaml").exits(0, "Off-network  up", "CALL  KIND", "c1    group", "ALERT", "sip:ann@example.org")
	s.mcptt("alert -c bob.yaml --cancel").exits(1, "no such alert")
	s.mcptt("alert -c ann.yaml --cancel").exits(0, "a1 cancelled")

	calling := s.mcptt("call -c ann.yaml bob --commencement manual --json")
	bob.awaitCall("c2", inState(mcptt.Ringing))
	s.mcptt("answer -c bob.yaml").exits(0, "c2 active", "in clear")
	if call := decode[mcptt.Call](t, calling.exits(0)); call.Kind != mcptt.KindPrivate || call.State != mcptt.Active {
		t.Errorf("call --json printed %+v", call)
	}
	s.mcptt("hangup -c ann.yaml").exits(1, "more than one call", "c1 active", "c2 active")
	s.mcptt("hangup -c ann.yaml --all").exits(0, "c1 ended", "c2 ended")

	calling = s.mcptt("call -c ann.yaml bob --commencement manual")
	bob.awaitCall("c3", inState(mcptt.Ringing))
	s.mcptt("answer -c bob.yaml --reject").exits(0)
	calling.exits(1, "c3 ended", "rejected")

	calling = s.mcptt("call -c ann.yaml bob --commencement manual")
	bob.awaitCall("c4", inState(mcptt.Ringing))
	calling.signal(syscall.SIGINT).exits(1, "interrupted")
	bob.awaitCall("c4", inState(mcptt.Ended))

	bob.signal(syscall.SIGTERM).exits(0)
	bob.run()
	watch.out.Await(t, "the daemon has restarted")
	watch.signal(syscall.SIGINT).exits(0)
}

func TestCommandLineFindsTheDaemon(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	ann, bob := s.pair(mcptt.OffNetwork)
	s.mcptt("status --json --token-file ann/token --api "+ann.api()).exits(0, `"user":"sip:ann@`, `"calls":[]`)
	s.mcptt("status --token-file ann/token --api http://"+bob.api()+"/").exits(1, "not one of this client's")
	s.mcptt("status --api "+ann.api()).exits(1, "--token-file")

	s.env = append(s.env, "MCPTT_API="+bob.api(), "MCPTT_TOKEN_FILE=bob/token")
	s.mcptt("status").exits(0, bob.id())
	s.mcptt("status -c ann.yaml").exits(0, ann.id())
	s.env = append(s.env, "MCPTT_API="+ann.api(), "MCPTT_TOKEN="+ann.token())
	s.mcptt("status").exits(0, ann.id())

	ann.signal(syscall.SIGTERM).exits(0)
	s.mcptt("status").exits(1, "no answer from a daemon at http://"+ann.api())
	s.mcptt("watch").exits(1, "no answer")
}

func TestUsage(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	s.mcptt("version").exits(0, "mcptt ", "linux/")
	s.mcptt("completion bash").exits(0, "mcptt")
	s.mcptt("__complete call --kind p").exits(0, "private")
	s.mcptt("stauts").exits(2, "Did you mean", "status")
	s.mcptt("run").exits(2, "config", "mcptt run --help")
	s.mcptt("talk a.wav b.wav").exits(2, "at most")
	s.mcptt("run --config missing.yaml").exits(1, "missing.yaml")
	for command := range strings.FieldsSeq("run status call answer talk priority hangup alert watch version") {
		s.mcptt(command+" --help").exits(0, "Examples:\n  ")
	}
}
