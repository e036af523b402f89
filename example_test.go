package mcptt_test

import (
	"context"
	"fmt"
	"log"
	"net/netip"

	"github.com/mcptt-go/mcptt"
	"github.com/mcptt-go/mcptt/offnet"
)

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

// A group call on the sidelink, which needs no server. Add an OnNet section, and
// the same lines call through one.
func Example() {
	ctx, speech := context.Background(), make([]int16, 1600) // 100 ms of 16 kHz PCM

	client, err := mcptt.New(mcptt.Config{
		User:   "sip:ann@example.org",
		Groups: []mcptt.GroupConfig{{ID: "sip:fire@example.org", Multicast: netip.MustParseAddr("239.255.0.9")}},
		OffNet: &offnet.Config{Address: netip.MustParseAddr("127.0.0.9")},
	})
	check(err)
	client.Start()
	call, err := client.Dial(mcptt.CallRequest{Kind: mcptt.KindGroup, Target: "sip:fire@example.org"})
	check(err)
	check(client.Speak(ctx, call.ID, speech)) // press, wait for the floor, talk, release

	call, err = client.Call(call.ID)
	check(err)
	fmt.Println(call.State, "on network", call.Network, "in", call.Machines.Call)
	check(client.Close())
	// Output: active on network off in S3
}

// A radio's main loop: show each call, answer it, and play what is said.
func ExampleClient_Subscribe() {
	config, err := mcptt.ReadConfig("mcptt.yaml")
	check(err)
	client, err := mcptt.New(config)
	check(err)
	events := client.Subscribe(mcptt.EventCall)
	speaker, err := client.Listen("")
	check(err)
	client.Start()

	go func() {
		for audio := range speaker.Audio() {
			fmt.Println(len(audio.PCM), "samples from", audio.Talker)
		}
	}()
	for event := range events.Events() {
		if call := event.Call; call != nil {
			fmt.Println(call.Target, call.State, "on network", call.Network, call.Cause)
			if call.State == mcptt.Ringing {
				check(client.Accept(call.ID))
			}
		}
	}
}
