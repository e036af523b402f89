package mcptt

import (
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/mcptt-go/mcptt/internal/core"
)

func (r *rig) alertHeard(network Network, user UserID, raised bool) {
	r.loop.Do(func(time.Time) {
		observer{r.Client}.AlertChanged(core.AlertStatus{Network: network, Group: fire, User: user, Raised: raised})
	})
}

func (r *rig) wantAlerts(carrier *fakeCarrier, want ...string) {
	r.Helper()
	if !slices.Equal(carrier.alerts, want) {
		r.Errorf("network %q got %v, want %v", carrier.network, carrier.alerts, want)
	}
}

func TestOwnAlertGoesOutOnBothNetworksAndOutlastsRestarts(t *testing.T) {
	config := bothNetworks()
	config.StateDir = t.TempDir()
	var clientID string
	withRig(t, config, func(r *rig) {
		clientID = r.Status().ClientID
		_, err := r.RaiseAlert("")
		r.must(err)
		r.wantAlerts(r.on, "raise")
		r.wantAlerts(r.off, "raise")
	})
	withRig(t, config, func(r *rig) {
		if got := r.Status().ClientID; got != clientID {
			t.Errorf("the client ID changed from %s to %s", clientID, got)
		}
		r.serverIs(false)
		r.must(r.CancelAlert(r.Alerts()[0].ID))
		r.wantAlerts(r.on, "raise")
		r.wantAlerts(r.off, "raise", "cancel")
	})
	withRig(t, config, func(r *rig) {
		r.wantAlerts(r.on, "cancel")
		r.wantAlerts(r.off)
	})
}

func TestDispatcherCancelsOurAlertOnBothNetworks(t *testing.T) {
	withRig(t, bothNetworks(), func(r *rig) {
		_, err := r.RaiseAlert(fire)
		r.must(err)
		r.alertHeard(OnNetwork, ann, false)
		r.wantAlerts(r.off, "raise", "cancel")
		if alerts := r.Alerts(); len(alerts) > 0 {
			t.Errorf("alerts = %+v", alerts)
		}
	})
}

func TestAlertHeardOnBothNetworksIsOneAlert(t *testing.T) {
	withRig(t, bothNetworks(), func(r *rig) {
		r.alertHeard(OffNetwork, bob, true)
		r.alertHeard(OnNetwork, bob, true)
		r.alertHeard(OffNetwork, bob, false)
		if alerts := r.Alerts(); len(alerts) != 1 || !slices.Equal(alerts[0].Networks, []Network{OnNetwork}) {
			t.Errorf("alerts = %+v", alerts)
		}
	})
}

func TestFloodOfAlertsIsCappedAndSparesOurOwn(t *testing.T) {
	withRig(t, bothNetworks(), func(r *rig) {
		_, err := r.RaiseAlert(fire)
		r.must(err)
		for i := range 2 * maxAlerts {
			r.alertHeard(OnNetwork, UserID("sip:"+strconv.Itoa(i)+"@example.org"), true)
		}
		if alerts := r.Alerts(); len(alerts) != maxAlerts || !alerts[0].Own {
			t.Errorf("%d alerts, first %+v", len(alerts), alerts[0])
		}
	})
}
