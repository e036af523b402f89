package position

import (
	"context"
	"sync"
)

// Follower runs at most one GPSD in the background. The zero value runs none.
type Follower struct {
	mu      sync.Mutex
	stop    context.CancelFunc
	running sync.WaitGroup
}

// Start does nothing without an address, for a second time, or after Close.
func (f *Follower) Start(g GPSD) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if g.Address != "" && f.stop == nil {
		var ctx context.Context
		ctx, f.stop = context.WithCancel(context.Background())
		f.running.Go(func() { g.run(ctx) })
	}
}

// Close leaves no goroutine or socket behind.
func (f *Follower) Close() {
	f.mu.Lock()
	if f.stop != nil {
		f.stop()
	}
	f.stop = func() {}
	f.mu.Unlock()
	f.running.Wait()
}
