package metrics

import (
	"strings"
	"testing"
	"time"

	"github.com/mcptt-go/mcptt"
	"github.com/mcptt-go/mcptt/internal/testenv/bubble"
	"github.com/mcptt-go/mcptt/mcptttest"
)

const password = "correct horse"

func newSystem(t *testing.T) (*mcptttest.Site, *mcptttest.System) {
	site := mcptttest.NewSite(t, mcptttest.Options{})
	return site, site.NewSystem(mcptttest.SystemOptions{
		Users:  []mcptttest.SystemUser{{Name: "ann", Password: password}, {Name: "bob", Password: password}},
		Groups: []mcptttest.SystemGroup{{ID: mcptttest.Group, Members: []string{"ann"}}},
	})
}

// withEveryMetric runs a test on a client that has both networks, a token and keys.
func withEveryMetric(t *testing.T, test func(*testing.T, *mcptt.Client)) {
	bubble.Test(t, func(t *testing.T) {
		site, system := newSystem(t)
		system.SetGroup(mcptttest.SystemGroup{ID: mcptttest.Group, Members: []string{"ann"}, Protect: true})
		site.RotateGroupKey(mcptttest.Group, mcptttest.KeyChange{Lifetime: time.Hour})
		ann := site.NewClient("ann", mcptttest.ClientOptions{Password: password})
		_, err := ann.ImportKeys(site.GroupKeys(mcptttest.Group, ann.Host.User))
		must(t, err)
		time.Sleep(time.Second)
		test(t, ann.Client)
	})
}

func TestLogonFromNoUserToAnother(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		site, system := newSystem(t)
		ann := site.NewClient("ann", mcptttest.ClientOptions{Password: "wrong", Unstarted: true})
		handler := strictHandler(NewCollector(ann.Client))
		first := scrapeOf(t, handler)
		after := func(wait time.Duration, want samples) samples {
			t.Helper()
			time.Sleep(wait)
			got := scrapeOf(t, handler)
			got.expect(t, mcptt.OnNetwork, want)
			for series := range got {
				if _, present := first[series]; !present && !strings.HasSuffix(series, "_expiry_seconds") {
					t.Errorf("%s was missing from the first scrape", series)
				}
			}
			return got
		}
		const expiry = "mcptt_logon_token_expiry_seconds"
		lacks := func(got samples, series string) {
			t.Helper()
			if value, present := got[series]; present {
				t.Errorf("%s = %v, want none", series, value)
			}
		}

		ann.Start()
		lacks(after(time.Minute, samples{
			"mcptt_ready": 0, "mcptt_logon{state=logging-on}": 1, "mcptt_logon{state=logged-on}": 0,
			"mcptt_logon_step{state=stopped,step=identity}": 1, "mcptt_logon_step{state=done,step=identity}": 0,
			"mcptt_logon_step_failures_total{step=identity}": 1, "mcptt_logon_step_success_timestamp_seconds{step=identity}": 0,
		}), expiry)

		must(t, ann.LogOn(t.Context(), mcptt.Login{Username: "ann", Password: password}))
		loggedIn := float64(time.Now().Unix())
		after(time.Minute, samples{
			"mcptt_ready": 1, "mcptt_logon{state=logged-on}": 1, "mcptt_affiliations{state=affiliated}": 1, expiry: 59 * 60,
			"mcptt_logon_step{state=done,step=keys}": 1, "mcptt_logon_step_success_timestamp_seconds{step=identity}": loggedIn,
		})

		system.KMS.Kill()
		must(t, ann.LogOn(t.Context(), mcptt.Login{Username: "bob", Password: password}))
		lacks(after(time.Minute, samples{
			"mcptt_ready": 1, "mcptt_affiliations{state=affiliated}": 0, "mcptt_logon_step{state=failed,step=keys}": 1,
		}), "mcptt_keys_expiry_seconds")

		system.Identity.Kill()
		after(time.Hour, samples{"mcptt_logon{state=logging-on}": 1, "mcptt_logon_step{state=failed,step=identity}": 1, expiry: -60})

		must(t, ann.LogOff(t.Context()))
		lacks(after(time.Minute, samples{"mcptt_logon{state=logged-off}": 1, "mcptt_logon_step{state=failed,step=identity}": 0}), expiry)
	})
}
