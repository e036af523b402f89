package account

import (
	"context"
	"sync"
	"time"

	"github.com/mcptt-go/mcptt/onnet/internal/request"
)

const (
	// farewellPatience is how long farewells hold up what must follow them.
	farewellPatience = time.Second
	// unheardPatience is time enough to send them, when no answer is expected.
	unheardPatience = 50 * time.Millisecond
	maxOrphans      = 64
)

// farewells sends the requests that end things, in order.
type farewells struct {
	sender *request.Sender
	// orphans end the dialogs that a lost server may still hold when it returns.
	orphans []request.Farewell
	// departed is closed when those of the last log-off are done.
	departed chan struct{}
	// unheard is set if the server was not answering then.
	unheard bool
}

func (f *farewells) init(sender *request.Sender) {
	f.sender, f.departed = sender, nothingToSay
}

var nothingToSay = func() chan struct{} {
	done := make(chan struct{})
	close(done)
	return done
}()

func (f *farewells) keep(orphans []request.Farewell) {
	f.orphans = append(f.orphans, orphans...)
	f.orphans = f.orphans[max(0, len(f.orphans)-maxOrphans):]
}

func (f *farewells) takeOrphans() []request.Farewell {
	orphans := f.orphans
	f.orphans = nil
	return orphans
}

// say sends one stage after another, in the background. One that is slow holds the next
// up for half of its time, so that the last is sent before Close gives up.
func (f *farewells) say(reachable bool, stages ...[]request.Farewell) {
	f.unheard = !reachable
	patience, earlier, departed := f.grace(farewellPatience), f.departed, make(chan struct{})
	f.departed = departed
	f.sender.Run.Go(func() {
		defer close(departed)
		<-earlier
		var all sync.WaitGroup
		for _, stage := range stages {
			answered, done := context.WithTimeout(context.Background(), patience/2)
			all.Go(func() {
				defer done()
				f.sender.SayAll(patience, stage)
			})
			<-answered.Done()
		}
		all.Wait()
	})
}

func (f *farewells) grace(allowed time.Duration) time.Duration {
	if f.unheard {
		return min(allowed, unheardPatience)
	}
	return allowed
}

// then has something done once all that was said is over, and before service is sought again.
func (f *farewells) then(do func()) {
	earlier, departed := f.departed, make(chan struct{})
	f.departed = departed
	f.sender.Run.Go(func() {
		defer close(departed)
		<-earlier
		do()
	})
}
