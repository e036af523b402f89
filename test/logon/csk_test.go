package logon

import (
	"strings"
	"testing"
	"time"

	"github.com/mcptt-go/mcptt"
	"github.com/mcptt-go/mcptt/mcptttest"
)

func TestALogOnEndsProtectedOnceTheKMSHasAnswered(t *testing.T) {
	simulate(t, func(w *world) {
		w.system.KMS.Host.SetLink(down)
		ann := w.unstarted("ann", serverOnly)
		ann.Start()
		time.Sleep(time.Minute)
		status := ann.Status()
		ann.want(!status.Ready && strings.Contains(status.OnNet.Problem, "no keys from the KMS") && w.site.Server.Status().Sessions == 0, "no service, and why")

		w.system.KMS.Host.SetLink(mcptttest.Link{})
		ann.readyWithin(6 * time.Minute)
		protect, first := ann.Settings().Config().OnNet.Protect, ann.Status().OnNet.CSK
		ann.want(protect.Confidentiality && protect.Integrity && protect.PrivateFloorControl && first != nil, "protection, by the documents alone")

		time.Sleep(time.Hour)
		renewed := ann.Status().OnNet.CSK
		ann.want(renewed != nil && renewed.ID != first.ID && renewed.Since.After(first.Since), "a new key with the next token")
		bob := w.radio("bob", serverOnly)
		w.site.Server.Restart()
		time.Sleep(time.Minute)
		ann.callsGroup(fire, bob, mcptt.OnNetwork)
	})
}
