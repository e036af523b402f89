# Scrapes the clients in targets.yml. Paths start at this file's folder.
global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files: [alerts.yml]

scrape_configs:
  # The alert rules know a client that is down by this job name.
  - job_name: mcptt
    authorization:
      credentials_file: token # one line: a token of api.read_token_file, without its name
    #tls_config:
    #  ca_file: ca.crt # who signed api.tls_cert_file
    #  cert_file: prometheus.crt # with key_file, where clients set api.client_ca_file
    #  key_file: prometheus.key
    file_sd_configs:
      - files: [targets.yml]

#alerting:
#  alertmanagers:
#    - static_configs:
#        - targets: ["127.0.0.1:9093"]
