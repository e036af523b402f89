apiVersion: 1
datasources:
  - name: MCPTT Prometheus
    uid: mcptt-prometheus
    type: prometheus
    access: proxy
    url: $PROMETHEUS_URL # from Grafana's environment, or write the address here
    jsonData:
      timeInterval: 15s # the scrape interval
