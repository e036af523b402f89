package cli

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"time"

	"github.com/mcptt-go/mcptt"
)

// A held press is short-lived and renewed, so that a killed command frees the floor.
const (
	holdLease   = "3s"
	holdRenewal = time.Second
)

// Speak plays a WAV file into a call, and returns once it has been spoken.
func (r *Remote) Speak(ctx context.Context, id mcptt.CallID, file io.Reader) error {
	id, err := r.chooseToTalk(ctx, id)
	if err != nil {
		return err
	}
	var heardIn mcptt.CallID
	finish, err := r.watchCall(ctx, id, &heardIn)
	if err != nil {
		return err
	}
	body, err := r.send(ctx, http.MethodPost, talkPath(id)+"/audio", http.Header{"Content-Type": {"audio/wav"}}, file)
	fate := finish()
	if err != nil {
		return err
	}
	id = heardIn
	spoken := struct {
		Call    mcptt.CallID `json:"call"`
		Seconds json.Number  `json:"seconds"`
	}{Call: id}
	if err := decode(body, &spoken); err != nil {
		return err
	}
	seconds, _ := spoken.Seconds.Float64()
	return r.result(spoken, join(", ", fmt.Sprintf("%s: spoke for %.1f s", id, seconds), fate))
}

// Hold keeps PTT pressed until ctx is done. The voice is that of the daemon's
// audio.capture command.
func (r *Remote) Hold(ctx context.Context, id mcptt.CallID) error {
	id, err := r.chooseToTalk(ctx, id)
	if err != nil {
		return err
	}
	finish, err := r.watchHearers(ctx, id)
	if err != nil {
		return err
	}
	defer finish()
	press := func(ctx context.Context, pressed any) error {
		return r.do(ctx, http.MethodPut, talkPath(id)+"/ptt", map[string]string{"lease": holdLease}, pressed)
	}
	// Requests are never cut short, or a press might overtake the release.
	steady := context.WithoutCancel(ctx)
	var first mcptt.Call
	if err := press(steady, &first); err != nil {
		return err
	}
	id = cmp.Or(id, first.ID)
	holding, stop := context.WithCancel(ctx)
	renewed := make(chan error, 1)
	go func() {
		defer stop()
		renewed <- every(holding, holdRenewal, func() error { return press(steady, nil) })
	}()

	var shown string
	var printErr error
	call, err := r.follow(holding, id, func(c mcptt.Call) bool {
		if talk := describeTalk(c); talk != shown && c.Pressed {
			shown, printErr = talk, r.result(c, fmt.Sprintf("%s: floor %s", id, talk))
		}
		return !c.Pressed || printErr != nil
	})
	letGo := holding.Err() != nil
	stop()
	renewErr := <-renewed
	releaseErr := r.do(steady, http.MethodDelete, callPath(id)+"/ptt", nil, nil)
	if letGo {
		return cmp.Or(renewErr, releaseErr)
	}
	return cmp.Or(err, printErr, errors.New("the press was refused or cut off: "+safe(describeCall(call))))
}

// every calls f at intervals until it fails or ctx is done.
func every(ctx context.Context, interval time.Duration, f func() error) error {
	ticker := time.NewTicker(interval)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return nil
		case <-ticker.C:
			if err := f(); err != nil {
				return err
			}
		}
	}
}
