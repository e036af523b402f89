package cli

import (
	"cmp"
	"time"

	"github.com/mcptt-go/mcptt"
)

func keyRows(status mcptt.Status) (rows [][]string) {
	for _, g := range status.GroupKeys {
		rows = append(rows, []string{"Group key", string(g.Group) + ": " + cmp.Or(g.Problem, g.KeyID)})
	}
	if on := status.OnNet; on != nil && on.CSK != nil {
		rows = append(rows, []string{"Signalling key", on.CSK.ID + ", since " + on.CSK.Since.Local().Format(time.DateTime)})
	}
	return rows
}
