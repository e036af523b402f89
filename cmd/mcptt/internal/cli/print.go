package cli

import (
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"strconv"
	"strings"
	"text/tabwriter"
	"unicode"
	"unicode/utf8"

	"github.com/mcptt-go/mcptt"
	"github.com/mcptt-go/mcptt/cmd/mcptt/internal/wording"
)

// safe escapes what could move a terminal's cursor, forge a line or turn text
// round. Peers choose their own names, so all text passes through here.
func safe(text string) string {
	var out strings.Builder
	for _, r := range strings.ToValidUTF8(text, string(utf8.RuneError)) {
		if unicode.IsGraphic(r) {
			out.WriteRune(r)
		} else {
			out.WriteString(strings.Trim(strconv.QuoteRuneToASCII(r), "'"))
		}
	}
	return out.String()
}

// result prints value for a script, or else the line for a person.
func (r *Remote) result(value any, line string) error {
	if r.opts.JSON {
		return json.NewEncoder(r.opts.Out).Encode(value)
	}
	_, err := fmt.Fprintln(r.opts.Out, safe(line))
	return err
}

func (r *Remote) remark(format string, args ...any) {
	fmt.Fprintln(r.opts.Err, safe(fmt.Sprintf(format, args...)))
}

// table prints rows in columns, with a dash for an empty cell.
func table(w io.Writer, rows [][]string) error {
	columns := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	for _, row := range rows {
		for i, cell := range row {
			row[i] = cmp.Or(safe(cell), "-")
		}
		fmt.Fprintln(columns, strings.Join(row, "\t"))
	}
	return columns.Flush()
}

// join leaves out the empty parts.
func join[S ~string](separator string, parts ...S) string {
	var kept []string
	for _, part := range parts {
		if part != "" {
			kept = append(kept, string(part))
		}
	}
	return strings.Join(kept, separator)
}

func when(condition bool, text string) string {
	if condition {
		return text
	}
	return ""
}

func describeCall(c mcptt.Call) string {
	return join(", ",
		fmt.Sprintf("%s %s: %s call with %s", c.ID, c.State, c.Kind, describeTarget(c)),
		when(c.Incoming && c.Kind != mcptt.KindPrivate && c.CallerAlias != "", "from "+inRole(c.Caller, c.CallerAlias)),
		when(c.Incoming && c.CalledAlias != "", "for "+string(c.CalledAlias)),
		string(c.Network)+"-network",
		when(c.Priority != mcptt.PriorityNormal, strings.ToUpper(string(c.Priority))),
		when((c.Protected || c.Kind == mcptt.KindPrivate) && c.State == mcptt.Active, protection(c)),
		when(c.State == mcptt.Active, "floor "+describeTalk(c)),
		join(": ", string(c.Cause), c.Detail))
}

// describeTarget gives the other end of a private call its functional alias.
func describeTarget(c mcptt.Call) string {
	switch {
	case c.Kind != mcptt.KindPrivate:
		return string(c.Target)
	case c.Incoming:
		return inRole(c.Target, c.CallerAlias)
	}
	return inRole(c.Target, c.CalledAlias)
}

func protection(c mcptt.Call) string {
	if c.Protected {
		return "protected"
	}
	return "in clear"
}

// describeTalk adds to the floor where this user's voice is going out.
func describeTalk(c mcptt.Call) string {
	carriers := wording.Carriers(c.CarriedBy)
	return join(", ", describeFloor(c.Floor), when(carriers != "", "sending "+carriers))
}

func describeFloor(f mcptt.Floor) string {
	return join(" ", string(f.State),
		when(f.State == mcptt.FloorTaken && f.Talker != "", "by "+inRole(f.Talker, f.TalkerAlias)),
		when(f.QueuePosition > 0, "at "+strconv.Itoa(f.QueuePosition)))
}

func describeAlert(a mcptt.Alert) string {
	state := "raised"
	if !a.Active {
		state = "cancelled"
	}
	return join(", ", fmt.Sprintf("%s %s: emergency alert of %s in %s", a.ID, state, inRole(a.User, a.Alias), a.Group),
		when(len(a.Networks) > 0, join("- and ", a.Networks...)+"-network"), describeAcknowledgement(a), a.Organization, describeLocation(a.Location))
}

func describeLocation(l *mcptt.Location) string {
	if l == nil {
		return ""
	}
	return fmt.Sprintf("at %.5f %.5f", l.Latitude, l.Longitude)
}

func describeServer(status mcptt.Status) string {
	s := status.OnNet
	switch {
	case s == nil:
		return "not set up"
	case !s.Enabled:
		return "not used in this mode"
	case status.Logon != nil && (status.User == "" || status.Logon.State == mcptt.LoggedOff):
		// Nobody has asked the server, so it is not known to be unreachable.
		return join(", ", string(s.Registration), s.Problem)
	}
	return join(", ", string(s.Registration), when(!s.Reachable, "server unreachable"), when(s.Ready, "ready"), s.Problem)
}

func describeSidelink(s *mcptt.OffNetStatus) string {
	switch {
	case s == nil:
		return "not set up"
	case !s.Enabled:
		return "not used in this mode"
	case s.Reachable:
		return "up"
	}
	return join(": ", "down", s.Problem)
}
