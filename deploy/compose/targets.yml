- targets: ["172.28.79.11:8380"]
  labels: {instance: ann}
- targets: ["172.28.79.12:8380"]
  labels: {instance: bob}
