package rest

import (
	"bytes"
	"encoding/json"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/mcptt-go/mcptt"
)

// heartbeat keeps an idle stream alive through proxies, and finds a dead peer.
const heartbeat = 15 * time.Second

// gapEvent has the shape of an mcptt.Event, and can also tell of a restart.
type gapEvent struct {
	Time time.Time       `json:"time"`
	Type mcptt.EventType `json:"type"`
	Gap  gap             `json:"gap"`
}

type gap struct {
	Lost      uint64 `json:"lost"`
	Restarted bool   `json:"restarted,omitempty"`
}

// events streams server-sent events until the caller leaves.
func (a *API) events(r *request) (reply, error) {
	types, err := parseTypes(r.QueryParams()["types"])
	if err != nil {
		return reply{}, err
	}
	cursor, restarted, err := a.journal.resumeAt(r.Request().Header.Get("Last-Event-ID"))
	if err != nil {
		return reply{}, err
	}
	out := openStream(r, "text/event-stream")
	beat := time.NewTicker(heartbeat)
	defer beat.Stop()

	var text bytes.Buffer
	if !restarted {
		// An ID without data is no event, but lets a reader that is cut off
		// before the first one resume all the same.
		fmt.Fprintf(&text, "id: %s-%d\n\n", a.journal.run, cursor)
	}
	for {
		// Read after looking, so that the events of a shutdown still go out.
		last := r.ctx.Err() != nil
		b := a.journal.since(cursor, types)
		if b.lost > 0 || restarted {
			writeEvent(&text, mcptt.EventGap, gapEvent{time.Now(), mcptt.EventGap, gap{b.lost, restarted}})
		}
		for _, e := range b.events {
			fmt.Fprintf(&text, "id: %s-%d\n", a.journal.run, e.ID)
			writeEvent(&text, e.Type, e)
		}
		if _, err := text.WriteTo(out); err != nil || last {
			return reply{}, nil
		}
		cursor, restarted = b.through, false
		select {
		case <-b.grown:
		case <-beat.C:
			text.WriteString(":\n\n")
		case <-r.ctx.Done():
		}
	}
}

// writeEvent relies on JSON having no raw line break, so that a peer's text
// cannot forge an event.
func writeEvent(text *bytes.Buffer, t mcptt.EventType, event any) {
	data, err := json.Marshal(event)
	if err != nil {
		t = mcptt.EventGap
		data, _ = json.Marshal(gapEvent{time.Now(), t, gap{Lost: 1}})
	}
	fmt.Fprintf(text, "event: %s\ndata: %s\n\n", t, data)
}

func parseTypes(lists []string) ([]mcptt.EventType, error) {
	var types []mcptt.EventType
	for name := range strings.SplitSeq(strings.Join(lists, ","), ",") {
		switch t := mcptt.EventType(strings.TrimSpace(name)); {
		case t == "" || slices.Contains(types, t):
		case t == "all":
			types = slices.Clone(eventTypes)
		case t == mcptt.EventGap || slices.Contains(eventTypes, t):
			types = append(types, t)
		default:
			return nil, invalid("unknown event type %q; choose from %v, or all", clip(name), eventTypes)
		}
	}
	if types == nil {
		return usualTypes, nil
	}
	return types, nil
}

// resumeAt reads a Last-Event-ID: "RUN-N" as we send it, or a bare N. An ID that
// this run never gave out is from before a restart.
func (j *journal) resumeAt(lastID string) (cursor mcptt.EventID, restarted bool, err error) {
	latest := j.latestID()
	if lastID == "" {
		return latest, false, nil
	}
	run, number, hasRun := strings.Cut(lastID, "-")
	if !hasRun {
		run, number = j.run, lastID
	}
	n, err := strconv.ParseUint(number, 10, 64)
	if err != nil {
		return 0, false, invalid("Last-Event-ID %q is not an id of this stream; send 0 for all that is kept", clip(lastID))
	}
	if run != j.run || mcptt.EventID(n) > latest {
		return 0, true, nil
	}
	return mcptt.EventID(n), false, nil
}
