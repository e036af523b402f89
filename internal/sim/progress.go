package sim

import (
	"fmt"
	"io"
	"time"
)

// progressInterval spaces the lines, and keeps a short batch from printing any.
const progressInterval = 2 * time.Second

// ProgressTo returns a Batch.Progress that prints a line now and then.
func ProgressTo(out io.Writer) func(done, total int) {
	start := time.Now()
	last := start
	return func(done, total int) {
		if time.Since(last) < progressInterval || done == total {
			return
		}
		last = time.Now()
		left := last.Sub(start) / time.Duration(done) * time.Duration(total-done)
		fmt.Fprintf(out, "%d of %d runs, about %v left\n", done, total, left.Round(time.Second))
	}
}
