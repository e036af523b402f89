# For a device that cannot be scraped: Prometheus runs beside the client, in agent
# mode, and pushes. docs/deploy.md has the commands for both ends.
global:
  scrape_interval: 15s

scrape_configs:
  - job_name: mcptt
    authorization:
      credentials_file: token
    static_configs:
      - targets: ["127.0.0.1:8380"]
        # Every device scrapes the same address, so each needs a name of its own.
        labels: {instance: engine7}

remote_write:
  - url: https://prometheus.example.org/api/v1/write
    authorization:
      credentials_file: remote-write-token
    # Spare the radio link whatever the dashboards and alerts do not read.
    write_relabel_configs:
      - source_labels: [__name__]
        regex: up|mcptt_.+|go_goroutines|process_(cpu_seconds_total|resident_memory_bytes|start_time_seconds)
        action: keep
