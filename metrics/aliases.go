package metrics

import "github.com/mcptt-go/mcptt"

var aliasStates = []mcptt.AliasState{
	mcptt.AliasInactive, mcptt.AliasActivating, mcptt.AliasActive, mcptt.AliasDeactivating,
	mcptt.AliasTakeOverPossible, mcptt.AliasRefused, mcptt.AliasLost,
}

func (s *snapshots) collectAliases(out scrape) {
	aliases := s.client.Aliases()
	for _, state := range aliasStates {
		out.gauge(s.aliases, count(aliases, func(a *mcptt.Alias) bool { return a.State == state }), string(state))
	}
}
