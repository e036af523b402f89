# Shared by the clients of compose.yaml, which gives each its user and address.
state_dir: /var/lib/mcptt
groups:
  - id: sip:fire@example.org
    multicast: 239.255.0.1
onnet:
  proxy: sip:172.28.79.10:5060;transport=udp
  psi: sip:mcptt@example.org
offnet:
  peers: {"sip:ann@example.org": 172.28.79.11, "sip:bob@example.org": 172.28.79.12}
api:
  listen: 0.0.0.0:8380
  allow_plain_http: true # the port is not published
  read_token_file: /run/secrets/read-token
