package media_test

import (
	"context"
	"fmt"
	"log"

	"github.com/mcptt-go/mcptt/media"
)

// A talker's PCM crosses a stream to a listener's player. A network would put a
// socket between Send and Receive.
func Example() {
	formats := []media.Format{{Codec: media.PCMA, PayloadType: 8}}
	listener, err := media.NewStream(media.StreamConfig{Formats: formats, Send: func([]byte) error { return nil }})
	if err != nil {
		log.Fatal(err)
	}
	heard := make(chan string, 1)
	player := media.NewPlayer(nil, func(talker media.SSRC, pcm []int16) {
		select {
		case heard <- fmt.Sprintf("%d samples from SSRC %d", len(pcm), talker):
		default:
		}
	})
	listener.SetSink(player.Push)

	stream, err := media.NewStream(media.StreamConfig{
		Formats: formats,
		Send:    func(datagram []byte) error { return listener.Receive(datagram, nil) },
	})
	if err != nil {
		log.Fatal(err)
	}
	talker := media.NewTalker(nil)
	talker.Attach(stream)
	talker.Arm()   // PTT is pressed
	stream.Open(7) // the floor is granted
	if err := talker.Play(context.Background(), make([]int16, 3*media.FrameSamples)); err != nil {
		log.Fatal(err)
	}
	talker.Discard()
	stream.Shut()
	player.Close()

	fmt.Println(listener.Stats().Received, "packets;", <-heard)
	// Output: 3 packets; 320 samples from SSRC 7
}
