// Package metrics exports a Client's figures to Prometheus.
//
// A host with a registry of its own registers a [Collector] in it. Any other
// serves [Handler], for instance through rest.Options. Both networks use the same
// names, told apart by the label "network", and no label holds anything that a
// peer chooses. docs/metrics.md lists the metrics.
package metrics

import (
	"net/http"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/mcptt-go/mcptt"
)

// Collector is the prometheus.Collector of one Client. Its counters see every
// event, and its gauges are read from the client at each scrape.
//
// To register several clients in one registry, give each a label with
// prometheus.WrapRegistererWith.
type Collector struct {
	counters  *counters
	snapshots *snapshots
}

// NewCollector counts from now until the client is closed, so call it before
// Client.Start.
func NewCollector(client *mcptt.Client) *Collector {
	networks := configuredNetworks(client.Status())
	c := &Collector{counters: newCounters(networks), snapshots: newSnapshots(client, networks)}
	client.Observe(c.counters.count, countedEvents...)
	return c
}

// Describe implements prometheus.Collector.
func (c *Collector) Describe(descs chan<- *prometheus.Desc) {
	for _, vector := range c.counters.all {
		vector.Describe(descs)
	}
	for _, desc := range c.snapshots.all {
		descs <- desc
	}
}

// Collect implements prometheus.Collector.
func (c *Collector) Collect(samples chan<- prometheus.Metric) {
	for _, vector := range c.counters.all {
		vector.Collect(samples)
	}
	c.snapshots.collect(samples)
}

// Handler serves a new Collector for the client, beside the metrics of the Go
// runtime and the process. It asks for no token; package rest does that.
func Handler(client *mcptt.Client) http.Handler {
	registry := prometheus.NewRegistry()
	registry.MustRegister(
		NewCollector(client),
		collectors.NewGoCollector(),
		collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}),
	)
	return promhttp.HandlerFor(registry, promhttp.HandlerOpts{})
}
