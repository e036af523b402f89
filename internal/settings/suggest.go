package settings

import (
	"fmt"
	"slices"
	"strings"
)

// calculated are the standard's timers that have no setting of their own.
var calculated = map[string]string{
	"TFG2": "TFG2 is calculated for each announcement and cannot be set",
	"TFG6": "TFG6 is calculated: set max_duration in the group",
}

// unknown explains a key that p does not have.
func (p place) unknown(name string) error {
	if why, ok := calculated[strings.ToUpper(name)]; ok {
		return fmt.Errorf("unknown key; %s", why)
	}
	var names []string
	for _, child := range p.children {
		names = append(names, child.name)
	}
	if len(names) == 0 {
		return fmt.Errorf("unknown key; %s holds a value, not keys", p.key)
	}
	best, _ := nearest(name, names)
	return fmt.Errorf("unknown key; the nearest valid key is %q", best)
}

// nearest returns the candidate that the fewest edits reach, and their number.
// One that merely lacks or adds a word, as "max" does of "max_duration", is near.
func nearest(name string, candidates []string) (best string, edits int) {
	name = strings.ToLower(clip(name))
	bestScore := -1
	for _, candidate := range candidates {
		lower := strings.ToLower(candidate)
		d := distance(name, lower)
		score := d
		if len(name) >= 3 && (strings.Contains(lower, name) || strings.Contains(name, lower)) {
			score = min(d, 2)
		}
		if bestScore < 0 || score < bestScore || score == bestScore && d < edits {
			best, edits, bestScore = candidate, d, score
		}
	}
	return best, edits
}

// distance counts insertions, deletions, replacements and swaps of neighbours.
func distance(a, b string) int {
	var before, previous []int
	row := make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := range len(a) {
		before, previous, row = previous, row, slices.Clone(row)
		row[0] = i + 1
		for j := range len(b) {
			replace := previous[j]
			if a[i] != b[j] {
				replace++
			}
			row[j+1] = min(replace, previous[j+1]+1, row[j]+1)
			if i > 0 && j > 0 && a[i] == b[j-1] && a[i-1] == b[j] {
				row[j+1] = min(row[j+1], before[j-1]+1)
			}
		}
	}
	return row[len(b)]
}

// clip makes text from outside fit to stand in a message: short, on one line.
func clip(text string) string {
	const limit = 80
	if len(text) > limit {
		text = strings.ToValidUTF8(text[:limit], "") + "..."
	}
	return strings.Map(func(r rune) rune {
		if isUnprintable(r) {
			return '?'
		}
		return r
	}, text)
}
