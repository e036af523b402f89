// Package conformance generates docs/conformance.md from the transition tables
// that the client runs, so that the page cannot say what the code does not do.
package conformance

import (
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/mcptt-go/mcptt/internal/fsm"

	// Linking a machine in adds its table to fsm.Charts.
	_ "github.com/mcptt-go/mcptt/floor"
	_ "github.com/mcptt-go/mcptt/internal/calls"
	_ "github.com/mcptt-go/mcptt/offnet"
	_ "github.com/mcptt-go/mcptt/onnet"
	_ "github.com/mcptt-go/mcptt/prebsession"
)

// marker divides the page: people write what is above it.
const marker = "<!-- Generated from here on by: go test ./test/conformance -update -->"

// departurePrefix starts the Clause of a row that the standard lacks.
const departurePrefix = "departure: "

// Refresh returns the page with its generated part made afresh. It fails if a
// row cites neither a clause nor a departure that the page lists.
func Refresh(page string, charts []*fsm.Chart) (string, error) {
	written, _, found := strings.Cut(page, marker)
	if !found {
		return "", fmt.Errorf("the page lacks the line %s", marker)
	}
	if err := checkCitations(charts, departuresIn(written)); err != nil {
		return "", err
	}
	var out strings.Builder
	out.WriteString(written + marker + "\n\n## Machines\n\n| Machine | Standard | States | Transitions |\n|---|---|---|---|\n")
	for _, chart := range charts {
		fmt.Fprintf(&out, "| [%s](#%[1]s) | %s | %d | %d |\n", chart.Name, chart.Spec, len(statesOf(chart)), len(chart.Transitions))
	}
	for _, chart := range charts {
		fmt.Fprintf(&out, "\n### %s\n\n", chart.Name)
		writeDiagram(&out, chart)
		writeRows(&out, chart)
	}
	return out.String(), nil
}

// departuresIn returns the first cell of each table row under "Departures".
func departuresIn(page string) []string {
	_, section, _ := strings.Cut(page, "\n## Departures\n")
	section, _, _ = strings.Cut(section, "\n## ")
	var names []string
	for line := range strings.Lines(section) {
		if cells := strings.Split(line, "|"); len(cells) > 2 {
			names = append(names, strings.ToLower(strings.TrimSpace(cells[1])))
		}
	}
	return names
}

var (
	clausePattern = regexp.MustCompile(`^\d+[A-Z]?(\.\d+)+`)
	// otherStandard comes before a clause that is not of the machine's own.
	otherStandard = regexp.MustCompile(`^(RFC \d+|TS \d\d\.\d+) `)
)

func checkCitations(charts []*fsm.Chart, listed []string) error {
	var errs []error
	for _, chart := range charts {
		for _, row := range rowsOf(chart) {
			name, departs := strings.CutPrefix(row.Clause, departurePrefix)
			switch {
			case departs && !slices.Contains(listed, strings.ToLower(name)):
				errs = append(errs, fmt.Errorf("%s, on %s: add %q to the page's Departures, with its reason", chart.Name, row.On, name))
			case !departs && !clausePattern.MatchString(otherStandard.ReplaceAllString(row.Clause, "")):
				errs = append(errs, fmt.Errorf("%s, on %s: %q is no clause number, and does not start with %q", chart.Name, row.On, row.Clause, departurePrefix))
			}
		}
	}
	return errors.Join(errs...)
}

// row is a row of a table as it was written, with all the states it applies in.
type row struct {
	*fsm.Transition
	from []string
	// stays is set while each of those states is also the next.
	stays bool
}

func rowsOf(chart *fsm.Chart) []*row {
	var rows []*row
	var last *row
	for _, t := range chart.Transitions {
		stays := t.From == t.To
		if last == nil || last.On != t.On || last.Guard != t.Guard || last.Action != t.Action || last.Clause != t.Clause ||
			(last.To != t.To && (!last.stays || !stays)) {
			last = &row{Transition: t, stays: true}
			rows = append(rows, last)
		}
		last.from, last.stays = append(last.from, string(t.From)), last.stays && stays
	}
	return rows
}

func writeRows(out *strings.Builder, chart *fsm.Chart) {
	rows := rowsOf(chart)
	slices.SortStableFunc(rows, func(a, b *row) int { return compareClauses(a.Clause, b.Clause) })
	fmt.Fprintf(out, "| Clause of %s | In state | Input | Guard | Handler | Next state |\n|---|---|---|---|---|---|\n", chart.Spec)
	for _, r := range rows {
		next := string(r.To)
		if r.stays {
			next = "same"
		}
		fmt.Fprintf(out, "| %s | %s | %s | %s | %s | %s |\n", r.Clause, strings.Join(r.from, ", "), r.On, code(r.Guard), code(r.Action), next)
	}
}

func code(name string) string {
	if name == "" {
		return ""
	}
	return "`" + name + "`"
}

// compareClauses sorts by number, so that .9 precedes .10, and departures last.
func compareClauses(a, b string) int {
	numbers := func(clause string) (parts []int) {
		for part := range strings.SplitSeq(cmp.Or(clausePattern.FindString(clause), "999"), ".") {
			n, _ := strconv.Atoi(part)
			parts = append(parts, n)
		}
		return parts
	}
	return cmp.Or(slices.Compare(numbers(a), numbers(b)), strings.Compare(a, b))
}

func statesOf(chart *fsm.Chart) []fsm.State {
	states := []fsm.State{chart.Initial}
	for _, t := range chart.Transitions {
		states = appendNew(appendNew(states, t.From), t.To)
	}
	return states
}

func appendNew[T comparable](list []T, item T) []T {
	if slices.Contains(list, item) {
		return list
	}
	return append(list, item)
}

// writeDiagram draws one arrow for each pair of states. Rows that keep their
// state are left to the table.
func writeDiagram(out *strings.Builder, chart *fsm.Chart) {
	states := statesOf(chart)
	out.WriteString("```mermaid\nstateDiagram-v2\n")
	for i, state := range states {
		fmt.Fprintf(out, "    state %q as s%d\n", state, i)
	}
	out.WriteString("    [*] --> s0\n")
	for i, from := range states {
		for j, to := range states {
			var inputs []string
			for _, t := range chart.Transitions {
				if t.From == from && t.To == to && i != j {
					inputs = appendNew(inputs, string(t.On))
				}
			}
			if len(inputs) > 0 {
				fmt.Fprintf(out, "    s%d --> s%d: %s\n", i, j, strings.Join(inputs, "<br>"))
			}
		}
	}
	out.WriteString("```\n\n")
}
