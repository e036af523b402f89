package rest

import (
	"bytes"
	"context"
	"errors"
	"net/http"
	"time"

	"github.com/mcptt-go/mcptt"
	"github.com/mcptt-go/mcptt/internal/audio/wav"
	"github.com/mcptt-go/mcptt/media"
)

const maxSpeech = 5 * time.Minute

// speak answers once the file has been spoken. A caller who leaves stops it.
func (a *API) speak(r *request) (reply, error) { return a.speakIn(r, r.callID()) }

func (a *API) speakIn(r *request, id mcptt.CallID) (reply, error) {
	pcm, err := wav.Read(bytes.NewReader(r.body), maxSpeech)
	if errors.Is(err, wav.ErrTooLong) {
		return reply{}, problemf(http.StatusRequestEntityTooLarge, codeTooLarge, "%v", err)
	}
	if err != nil {
		return reply{}, invalid("%v; with curl, send the file by --data-binary @FILE", err)
	}
	r.body = nil // up to maxWAV, and speaking takes a while
	r.spareFromTimeouts()
	if err := a.client.Speak(r.ctx, id, pcm); err != nil {
		return reply{}, err
	}
	return ok(struct {
		Seconds float64 `json:"seconds"`
	}{float64(len(pcm)) / media.SampleRate}), nil
}

// listen streams the call's speech, without the silences between talk bursts.
func (a *API) listen(r *request) (reply, error) {
	ctx := r.ctx
	if r.QueryParams().Has("duration") {
		limit, err := parseDuration(r.QueryParam("duration"))
		if err != nil {
			return reply{}, err
		}
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, limit)
		defer cancel()
	}
	listener, err := a.client.Listen(r.callID())
	if err != nil {
		return reply{}, err
	}
	defer listener.Close()
	a.log.Info("listening", "by", r.who(), "call", r.callID())

	out := openStream(r, wav.ContentType)
	for chunk := wav.StreamHeader(); ; {
		if _, err := out.Write(chunk); err != nil {
			return reply{}, nil
		}
		select {
		case audio, open := <-listener.Audio():
			if !open {
				return reply{}, nil
			}
			chunk = wav.AppendPCM(chunk[:0], audio.PCM)
		case <-ctx.Done():
			return reply{}, nil
		}
	}
}
