package cli

import (
	"context"
	"time"

	"github.com/mcptt-go/mcptt"
	"github.com/mcptt-go/mcptt/cmd/mcptt/internal/wording"
)

// lastEvents is how long a burst's last events get to arrive, as they travel on
// another connection than the reply that ends it.
const lastEvents = 100 * time.Millisecond

// watchHearers remarks on each notice that speech in the call is not getting through.
// Its finish says in words what became of this user's.
func (r *Remote) watchHearers(ctx context.Context, id mcptt.CallID) (finish func() string, err error) {
	return r.watchCall(ctx, id, new(mcptt.CallID))
}

// watchCall is watchHearers, whose finish also sets watched. With id "", the call is the
// first in which PTT is held.
func (r *Remote) watchCall(ctx context.Context, id mcptt.CallID, watched *mcptt.CallID) (finish func() string, err error) {
	watching, stop := context.WithCancel(context.WithoutCancel(ctx))
	stopOpening := context.AfterFunc(ctx, stop)
	stream, err := r.events(watching, "", string(mcptt.EventCall), string(mcptt.EventNotice))
	stopOpening() // from here on, Ctrl-C must not hide what became of the burst
	if err != nil {
		stop()
		return nil, err
	}
	result := make(chan string)
	go func() {
		var carried mcptt.Networks
		whole := true
		for e, _, err := stream.next(); err == nil; e, _, err = stream.next() {
			if id == "" && e.Call != nil && e.Call.Pressed {
				id = e.CallID
			}
			switch {
			case e.CallID != id:
			case e.Call != nil:
				carried.On, carried.Off = carried.On || e.Call.CarriedBy.On, carried.Off || e.Call.CarriedBy.Off
			case e.Notice != nil && wording.Unheard(*e.Notice) != "":
				r.remark("%s: %s", id, wording.Unheard(*e.Notice))
				whole = whole && (e.Notice.User != "" || (e.Notice.Kind != mcptt.NoticeVoiceLost && e.Notice.Kind != mcptt.NoticeSpeechUnsent))
			}
		}
		stream.close()
		*watched = id
		if whole {
			result <- wording.Carriers(carried)
		} else {
			result <- "but not all of it got through"
		}
	}()
	return func() string {
		time.AfterFunc(lastEvents, stop)
		return <-result
	}, nil
}
