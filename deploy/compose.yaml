# A trial fleet: the lab server, two clients, Prometheus and Grafana.
# docs/deploy.md has the commands. It is not for production.
name: mcptt

x-mcptt: &mcptt
  build: {context: .., dockerfile: deploy/Dockerfile}
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped

x-client: &client
  <<: *mcptt
  depends_on: [lab]
  secrets: [read-token]
  healthcheck:
    test: [CMD, mcptt, status, --config, /etc/mcptt/mcptt.yaml]
    interval: 30s

services:
  lab:
    <<: *mcptt
    command: [lab, --listen, "172.28.79.10:5060"]
    networks: {default: {ipv4_address: 172.28.79.10}}

  ann:
    <<: *client
    environment: {MCPTT_USER: "sip:ann@example.org", MCPTT_OFFNET_ADDRESS: 172.28.79.11}
    networks: {default: {ipv4_address: 172.28.79.11}}
    volumes: ["./compose/client.yaml:/etc/mcptt/mcptt.yaml:ro", "ann:/var/lib/mcptt"]

  bob:
    <<: *client
    environment: {MCPTT_USER: "sip:bob@example.org", MCPTT_OFFNET_ADDRESS: 172.28.79.12}
    networks: {default: {ipv4_address: 172.28.79.12}}
    volumes: ["./compose/client.yaml:/etc/mcptt/mcptt.yaml:ro", "bob:/var/lib/mcptt"]

  prometheus:
    image: prom/prometheus:v2.42.0
    restart: unless-stopped
    ports: ["127.0.0.1:9090:9090"]
    secrets: [{source: read-token, target: /etc/prometheus/token}]
    volumes:
      - ./prometheus/prometheus.yml:/etc/prometheus/prometheus.yml:ro
      - ./prometheus/alerts.yml:/etc/prometheus/alerts.yml:ro
      - ./compose/targets.yml:/etc/prometheus/targets.yml:ro
      - prometheus:/prometheus

  grafana:
    image: grafana/grafana:11.6.0
    restart: unless-stopped
    ports: ["127.0.0.1:3000:3000"]
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:?set it to a password for the user admin}
      PROMETHEUS_URL: http://prometheus:9090
    volumes:
      - ./grafana/provisioning/dashboards:/etc/grafana/provisioning/dashboards:ro
      - ./grafana/provisioning/datasources:/etc/grafana/provisioning/datasources:ro
      - ./grafana/dashboards:/etc/grafana/dashboards/mcptt:ro

secrets:
  read-token: {environment: READ_TOKEN}

networks:
  default:
    ipam:
      # The fixed addresses lie outside the range that Docker hands out.
      config: [{subnet: 172.28.79.0/24, ip_range: 172.28.79.128/25}]

volumes: {ann: {}, bob: {}, prometheus: {}}
