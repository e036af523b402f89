package sim

import (
	"context"
	"embed"
	"errors"
	"fmt"
	"io"
	"text/tabwriter"
)

//go:embed figures/*.sim
var figureFiles embed.FS

// figure is one row of the table that shows what the cures gain and cost. Its
// scenario measures packets last, and before that a time, if it has a target.
type figure struct {
	file, title string
	percentile  float64
	// target is the most seconds that the default settings may take.
	target float64
}

var figures = []figure{
	{"upgrade", "One upgrades a silent call, until all hold emergency, p95", 95, 0.25},
	{"start", "Two start at once, until all share one call, p95", 95, 0.5},
	{"press", "Two press at once and hold 5 s, longest double talk", 100, 0.25},
	{"heal", "A split call with two talkers heals, until one talks, p95", 95, 0.1},
	{"meet", "Two calls with talkers meet, until one talks, p95", 95, 1},
	{file: "quiet", title: "A quiet call, for 10 minutes"},
}

var figureLosses = [2]float64{0.1, 0.3}

// outcome is a figure under one setting, at each loss.
type outcome struct{ seconds, packets [len(figureLosses)]float64 }

func (f figure) scenario() (*Scenario, error) {
	name := "figures/" + f.file + ".sim"
	text, err := figureFiles.ReadFile(name)
	if err != nil {
		return nil, err
	}
	return Parse(name, text)
}

func (f figure) measure(ctx context.Context, strict bool, nextBatch func() Batch) (o outcome, err error) {
	s, err := f.scenario()
	if err != nil {
		return o, err
	}
	for i, loss := range figureLosses {
		d, err := s.sample(ctx, Options{Strict: strict, Loss: loss}, nextBatch())
		if err != nil {
			return o, err
		}
		o.seconds[i], o.packets[i] = d[0].percentile(f.percentile), d[len(d)-1].mean()
	}
	return o, nil
}

// Figures prints how fast a group of ten recovers, with the cures and without,
// and what they cost in packets. It fails if the default settings miss a target.
func Figures(ctx context.Context, out io.Writer, batch Batch) error {
	started, total := 0, len(figures)*2*len(figureLosses)*batch.Seeds
	nextBatch := func() Batch {
		part, before := batch, started
		if started += batch.Seeds; batch.Progress != nil {
			part.Progress = func(done, _ int) { batch.Progress(before+done, total) }
		}
		return part
	}
	var missed []error
	table := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "AT 10% / 30% LOSS\tDEFAULT\tTARGET\tSTRICT\tMESSAGES, STRICT\tEXTRA BY DEFAULT")
	for _, f := range figures {
		cured, err := f.measure(ctx, false, nextBatch)
		if err != nil {
			return err
		}
		strict, err := f.measure(ctx, true, nextBatch)
		if err != nil {
			return err
		}
		times := "-\t-\t-"
		if f.target > 0 {
			times = fmt.Sprintf("%.3f / %.3f s\t%g s\t%.2f / %.2f s", cured.seconds[0], cured.seconds[1], f.target, strict.seconds[0], strict.seconds[1])
			if worst := max(cured.seconds[0], cured.seconds[1]); worst > f.target {
				missed = append(missed, fmt.Errorf("%s: %.3f s is over the target of %g s", f.title, worst, f.target))
			}
		}
		fmt.Fprintf(table, "%s\t%s\t%.1f / %.1f\t%+.1f / %+.1f\n", f.title, times, strict.packets[0], strict.packets[1],
			cured.packets[0]-strict.packets[0], cured.packets[1]-strict.packets[1])
	}
	return errors.Join(append(missed, table.Flush())...)
}
