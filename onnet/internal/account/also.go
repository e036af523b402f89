package account

import (
	"slices"
	"time"

	"github.com/mcptt-go/mcptt/ptt"
)

// AlsoAffiliate wants one of the profile's groups whatever its setting says, or with "" none.
// A group that is wanted already and that we are not in is asked for again.
func (a *Account) AlsoAffiliate(now time.Time, group ptt.GroupID) {
	a.affiliation.also = group
	if changed := a.affiliation.takeGroups(); a.Authorised() && (changed || group != "" && a.affiliation.lacks(group)) {
		a.affiliation.update(now)
		a.config.Run.StatusChanged()
	}
}

// AffiliationTo returns the user's standing in a group.
func (a *Account) AffiliationTo(group ptt.GroupID) ptt.AffiliationState {
	all := a.affiliation.statuses()
	if i := slices.IndexFunc(all, func(one ptt.Affiliation) bool { return one.Group == group }); i >= 0 {
		return all[i].State
	}
	return ptt.NotAffiliated
}
