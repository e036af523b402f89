package amrwb_test

import (
	"fmt"
	"log"

	"github.com/mcptt-go/mcptt/media"
	"github.com/mcptt-go/mcptt/media/amrwb"
)

// A program goes on with G.711 where the libraries are missing.
func ExampleLoad() {
	vocoder, err := amrwb.Load()
	if err != nil {
		log.Print(err) // says what to install
	}
	talker := media.NewTalker(vocoder)
	talker.Arm()
	defer talker.Discard()
	fmt.Println(talker.Write(make([]int16, media.FrameSamples)))
	// Output: <nil>
}
