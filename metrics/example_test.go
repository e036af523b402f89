package metrics_test

import (
	"fmt"
	"log"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/mcptt-go/mcptt"
	"github.com/mcptt-go/mcptt/metrics"
	"github.com/mcptt-go/mcptt/onnet"
)

// A host adds the client's metrics to its own registry, under a label of its own.
func Example() {
	client, err := mcptt.New(mcptt.Config{
		User:  "sip:ann@example.org",
		OnNet: &onnet.Config{Listen: "127.0.0.1:0", Proxy: "sip:127.0.0.1:5060", PSI: "sip:mcptt@example.org"},
	})
	if err != nil {
		log.Fatal(err)
	}
	registry := prometheus.NewRegistry()
	prometheus.WrapRegistererWith(prometheus.Labels{"radio": "cab"}, registry).MustRegister(metrics.NewCollector(client))
	// A real host now calls client.Start, and serves the registry with promhttp.

	families, err := registry.Gather()
	if err != nil {
		log.Fatal(err)
	}
	for _, family := range families {
		if family.GetName() == "mcptt_sessions_wanted" {
			sample := family.GetMetric()[0]
			fmt.Println(family.GetName(), sample.GetLabel()[0].GetValue(), sample.GetGauge().GetValue())
		}
	}
	if err := client.Close(); err != nil {
		log.Fatal(err)
	}
	// Output: mcptt_sessions_wanted cab 1
}
