# One entry a client; Prometheus follows changes to this file. No metric names its
# user, so the instance label is what the dashboards and alerts show.
- targets: ["127.0.0.1:8380"]
  labels: {instance: ann}

#- targets: ["engine7.example.org:8380"]
#  labels: {instance: engine7, __scheme__: https}

# A client of "mcptt demo":
#- targets: ["127.0.0.1:8380"]
#  labels: {instance: bob, __metrics_path__: /bob/metrics}
