package cli

import (
	"context"
	"fmt"
	"net/http"
	"time"

	"github.com/mcptt-go/mcptt"
)

// Participants prints who is in a call, and how each is known.
func (r *Remote) Participants(ctx context.Context, id mcptt.CallID) error {
	id, err := r.choose(ctx, id, false)
	if err != nil {
		return err
	}
	var list mcptt.Participants
	if err := r.do(ctx, http.MethodGet, callPath(id)+"/participants", nil, &list); err != nil {
		return err
	}
	if !r.opts.JSON {
		rows := [][]string{{"USER", "ALIAS", "KNOWN", "LAST HEARD"}}
		for _, p := range list.Users {
			known := join(", ", when(p.Own, "this user"), when(p.Listed, "listed by the server"),
				when(p.HeardOn.On, "heard through the server"), when(p.HeardOn.Off, "heard on the sidelink"))
			rows = append(rows, []string{string(p.User), string(p.Alias), known, when(!p.HeardAt.IsZero(), p.HeardAt.Local().Format(time.TimeOnly))})
		}
		if err := table(r.opts.Out, rows); err != nil {
			return err
		}
	}
	return r.result(list, describeParticipants(id, list))
}

func describeParticipants(id mcptt.CallID, list mcptt.Participants) string {
	if list.Complete {
		return fmt.Sprintf("%s: %d in the call, and nobody else", id, len(list.Users))
	}
	return fmt.Sprintf("%s: %d known, and there may be others: %s", id, len(list.Users), list.Detail)
}
