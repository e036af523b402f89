package cli

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/mcptt-go/mcptt"
	"github.com/mcptt-go/mcptt/cmd/mcptt/internal/wording"
)

const reconnectInterval = time.Second

// Watch prints events until ctx is done. It rides out a restart of the daemon,
// and says what was missed. With past set, it begins with the events that the
// daemon still holds.
func (r *Remote) Watch(ctx context.Context, types []string, past bool) error {
	stream, err := r.events(ctx, when(past, "0"), types...)
	for err == nil {
		err = r.printEvents(stream)
		stream.close()
		if errors.Is(err, errStreamEnded) && ctx.Err() == nil {
			r.remark("%v; trying again", err)
			stream, err = r.resume(ctx, stream.lastID, types)
		}
	}
	if ctx.Err() != nil {
		return nil
	}
	return err
}

// resume tries until the daemon answers, be it with a refusal.
func (r *Remote) resume(ctx context.Context, lastID string, types []string) (*eventStream, error) {
	for {
		select {
		case <-ctx.Done():
			return nil, errInterrupted
		case <-time.After(reconnectInterval):
		}
		stream, err := r.events(ctx, lastID, types...)
		if _, refused := errors.AsType[*refusal](err); err == nil || refused {
			return stream, err
		}
	}
}

func (r *Remote) printEvents(stream *eventStream) error {
	var last mcptt.Status
	for {
		e, raw, err := stream.next()
		if err != nil {
			return err
		}
		lines := []string{describeEvent(e, raw)}
		if e.Status != nil && e.Status.Logon != nil && !r.opts.JSON {
			lines, last = statusNews(last, *e.Status, e.Time), *e.Status
		}
		for _, line := range lines {
			if err := r.result(raw, fmt.Sprintf("%s  %-10s  %s", e.Time.Local().Format("15:04:05.000"), e.Type, line)); err != nil {
				return err
			}
		}
	}
}

// statusNews says only what has changed, since every try of a step is a status event.
func statusNews(before, now mcptt.Status, at time.Time) (lines []string) {
	if before.Logon == nil || before.Logon.State != now.Logon.State {
		lines = append(lines, describeLogon(now.Logon))
	}
	if before.User != now.User {
		lines = append(lines, "the user is "+string(now.User))
	}
	for _, step := range wording.StepNews(before.Logon, now.Logon) {
		// The first event would list every step that was done long ago.
		if before.Logon != nil || step.Problem != "" {
			lines = append(lines, "log-on step "+describeStep(step, at))
		}
	}
	if line := describeStatus(now); line != describeStatus(before) {
		lines = append(lines, line)
	}
	return lines
}

func describeStatus(s mcptt.Status) string {
	s = wording.WithoutEchoes(s)
	return join("; ", fmt.Sprintf("mode %s; on-network %s; off-network %s", s.Mode, describeServer(s), describeSidelink(s.OffNet)),
		describeLocationTrouble(s.Location))
}

func describeEvent(e mcptt.Event, raw json.RawMessage) string {
	call := string(e.CallID)
	switch {
	case e.Call != nil:
		return describeCall(*e.Call)
	case e.Alert != nil:
		return describeAlert(*e.Alert)
	case e.Alias != nil:
		return describeAlias(*e.Alias)
	case e.Participants != nil:
		return describeParticipants(e.CallID, *e.Participants)
	case e.GroupEmergency != nil:
		return describeEmergency(*e.GroupEmergency)
	case e.Status != nil:
		return describeStatus(*e.Status)
	case e.Session != nil:
		return fmt.Sprintf("%s %s", e.Session.ID, e.Session.State)
	case e.Floor != nil:
		return join(" ", call, string(e.Floor.Outcome), e.Floor.Reason)
	case e.Move != nil:
		return fmt.Sprintf("%s is now %s-network: %s", call, e.Network, e.Move.Reason)
	case e.Notice != nil:
		return join(" ", call, string(e.Notice.Kind), string(e.Notice.Group), string(e.Notice.User),
			cmp.Or(wording.Unheard(*e.Notice), e.Notice.Detail))
	case e.Timing != nil:
		return join(" ", call, string(e.Timing.Measure), e.Timing.Duration.Round(10*time.Microsecond).String())
	case e.Settings != nil:
		return join(" by ", strings.Join(e.Settings.Keys, ", "), e.Settings.By)
	case e.Transition != nil:
		t := e.Transition
		return join(" ", call, fmt.Sprintf("%s: %s -> %s on %s (%s)", t.Machine, t.From, t.To, t.Input, t.Clause))
	case e.Message != nil:
		arrow := "<-"
		if e.Message.Sent {
			arrow = "->"
		}
		return join(" ", arrow, string(e.Message.Protocol), e.Message.Name, when(e.Message.Remote.IsValid(), e.Message.Remote.String()))
	case e.Lapse != "":
		return string(e.Lapse)
	case e.Drop != "":
		return fmt.Sprintf("%s, %s-network", e.Drop, e.Network)
	case e.Gap != nil:
		return describeGap(raw)
	}
	return string(raw)
}

func describeGap(raw json.RawMessage) string {
	var event struct {
		Gap struct {
			Lost      uint64 `json:"lost"`
			Restarted bool   `json:"restarted"`
		} `json:"gap"`
	}
	_ = json.Unmarshal(raw, &event) // it has been read once already
	return join("; ", when(event.Gap.Restarted, "the daemon has restarted"),
		when(event.Gap.Lost > 0, fmt.Sprintf("up to %d events were missed", event.Gap.Lost)))
}
