# promtool test rules alerts_test.yml
# In each test ann should raise the alert, and the others come close but should not.
rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - name: an emergency call, long or between two scrapes
    interval: 1m
    input_series:
      - series: 'mcptt_calls{job="mcptt", instance="ann", network="on", kind="group", priority="emergency"}'
        values: 0 1 1 0x10
      - series: 'mcptt_emergency_calls_total{job="mcptt", instance="ann", network="on", priority="emergency"}'
        values: 0 1x5 2x5
      - series: 'mcptt_calls{job="mcptt", instance="bob", network="on", kind="group", priority="normal"}'
        values: 1x12
    alert_rule_test:
      - alertname: MCPTTEmergencyCall
        eval_time: 2m
        exp_alerts:
          - exp_labels: {job: mcptt, severity: critical}
            exp_annotations: {summary: "Clients in an emergency call within the last minute: 1"}
      - {alertname: MCPTTEmergencyCall, eval_time: 5m, exp_alerts: []}
      - alertname: MCPTTEmergencyCall
        eval_time: 7m
        exp_alerts:
          - exp_labels: {job: mcptt, severity: critical}
            exp_annotations: {summary: "Clients in an emergency call within the last minute: 1"}

  - name: an emergency alert, long or between two scrapes
    interval: 1m
    input_series:
      - series: 'mcptt_alerts{job="mcptt", instance="ann", origin="own"}'
        values: 0 1 1 0x10
      - series: 'mcptt_alerts_raised_total{job="mcptt", instance="ann", origin="own"}'
        values: 0 1x5 2x5
      - series: 'mcptt_alerts{job="mcptt", instance="bob", origin="other"}'
        values: 0 1 1 0x10
    alert_rule_test:
      - alertname: MCPTTEmergencyAlert
        eval_time: 2m
        exp_alerts:
          - exp_labels: {job: mcptt, instance: ann, origin: own, severity: critical}
            exp_annotations: {summary: "The user of ann has raised an emergency alert"}
      - {alertname: MCPTTEmergencyAlert, eval_time: 5m, exp_alerts: []}
      - alertname: MCPTTEmergencyAlert
        eval_time: 7m
        exp_alerts:
          - exp_labels: {job: mcptt, instance: ann, origin: own, severity: critical}
            exp_annotations: {summary: "The user of ann has raised an emergency alert"}

  - name: slow grants
    interval: 1m
    input_series:
      - series: 'mcptt_access_time_seconds_bucket{job="mcptt", instance="ann", network="on", le="0.3"}'
        values: 0+9x30
      - series: 'mcptt_access_time_seconds_count{job="mcptt", instance="ann", network="on"}'
        values: 0+10x30
      - series: 'mcptt_access_time_seconds_bucket{job="mcptt", instance="bob", network="off", le="0.3"}'
        values: 0+96x30
      - series: 'mcptt_access_time_seconds_count{job="mcptt", instance="bob", network="off"}'
        values: 0+100x30
    alert_rule_test:
      - {alertname: MCPTTAccessTimeHigh, eval_time: 3m, exp_alerts: []}
      - alertname: MCPTTAccessTimeHigh
        eval_time: 20m
        exp_alerts:
          - exp_labels: {job: mcptt, network: "on", severity: warning}
            exp_annotations: {summary: "Only 90% of on-network grants came within 300 ms"}

  - name: too few presses to judge
    interval: 1m
    input_series:
      - series: 'mcptt_access_time_seconds_bucket{job="mcptt", instance="bob", network="on", le="0.3"}'
        values: 0x30
      - series: 'mcptt_access_time_seconds_count{job="mcptt", instance="bob", network="on"}'
        values: 0+1x30
    alert_rule_test:
      - {alertname: MCPTTAccessTimeHigh, eval_time: 30m, exp_alerts: []}

  - name: unregistered, unless the mode is off-network
    interval: 1m
    input_series:
      - series: 'mcptt_registration{job="mcptt", instance="ann", state="registered"}'
        values: 1 0x10
      - series: 'mcptt_network_enabled{job="mcptt", instance="ann", network="on"}'
        values: 1x11
      - series: 'mcptt_registration{job="mcptt", instance="bob", state="registered"}'
        values: 0x11
      - series: 'mcptt_network_enabled{job="mcptt", instance="bob", network="on"}'
        values: 0x11
    alert_rule_test:
      - {alertname: MCPTTUnregistered, eval_time: 2m, exp_alerts: []}
      - alertname: MCPTTUnregistered
        eval_time: 4m
        exp_alerts:
          - exp_labels: {job: mcptt, instance: ann, state: registered, severity: critical}
            exp_annotations: {summary: "ann is not registered with the MCPTT server"}

  - name: no session, unless it is in use, unwanted, or the client is unregistered
    interval: 1m
    input_series:
      - series: 'mcptt_sessions{job="mcptt", instance="ann", state="establishing"}'
        values: 1x5
      - series: 'mcptt_sessions{job="mcptt", instance="ann", state="in-use"}'
        values: 0x5
      - series: 'mcptt_sessions_wanted{job="mcptt", instance="ann"}'
        values: 1x5
      - series: 'mcptt_registration{job="mcptt", instance="ann", state="registered"}'
        values: 1x5
      - series: 'mcptt_sessions{job="mcptt", instance="bob", state="in-use"}'
        values: 1x5
      - series: 'mcptt_sessions_wanted{job="mcptt", instance="bob"}'
        values: 1x5
      - series: 'mcptt_registration{job="mcptt", instance="bob", state="registered"}'
        values: 1x5
      - series: 'mcptt_sessions{job="mcptt", instance="carl", state="in-use"}'
        values: 0x5
      - series: 'mcptt_sessions_wanted{job="mcptt", instance="carl"}'
        values: 0x5
      - series: 'mcptt_registration{job="mcptt", instance="carl", state="registered"}'
        values: 1x5
      - series: 'mcptt_sessions{job="mcptt", instance="dora", state="in-use"}'
        values: 0x5
      - series: 'mcptt_sessions_wanted{job="mcptt", instance="dora"}'
        values: 1x5
      - series: 'mcptt_registration{job="mcptt", instance="dora", state="registered"}'
        values: 0x5
    alert_rule_test:
      - {alertname: MCPTTNoSession, eval_time: 1m, exp_alerts: []}
      - alertname: MCPTTNoSession
        eval_time: 3m
        exp_alerts:
          - exp_labels: {job: mcptt, instance: ann, severity: warning}
            exp_annotations: {summary: "ann is registered but has no pre-established session"}

  - name: a network in use is unreachable
    interval: 1m
    input_series:
      - series: 'mcptt_network_reachable{job="mcptt", instance="ann", network="off"}'
        values: 0x5
      - series: 'mcptt_network_enabled{job="mcptt", instance="ann", network="off"}'
        values: 1x5
      - series: 'mcptt_network_reachable{job="mcptt", instance="bob", network="on"}'
        values: 0x5
      - series: 'mcptt_network_enabled{job="mcptt", instance="bob", network="on"}'
        values: 0x5
    alert_rule_test:
      - {alertname: MCPTTNetworkUnreachable, eval_time: 1m, exp_alerts: []}
      - alertname: MCPTTNetworkUnreachable
        eval_time: 3m
        exp_alerts:
          - exp_labels: {job: mcptt, instance: ann, network: "off", severity: warning}
            exp_annotations: {summary: "ann cannot make off-network calls"}

  - name: a scrape fails
    interval: 1m
    input_series:
      - series: 'up{job="mcptt", instance="ann"}'
        values: 1 0x5
      - series: 'up{job="mcptt", instance="bob"}'
        values: 1 0 1x4
    alert_rule_test:
      - {alertname: MCPTTClientDown, eval_time: 2m, exp_alerts: []}
      - alertname: MCPTTClientDown
        eval_time: 4m
        exp_alerts:
          - exp_labels: {job: mcptt, instance: ann, severity: critical}
            exp_annotations: {summary: "ann gives no metrics"}

  - name: a device stops pushing
    interval: 1m
    input_series:
      - series: 'up{job="mcptt", instance="ann"}'
        values: 1 1
      - series: 'up{job="mcptt", instance="bob"}'
        values: 1x20
    alert_rule_test:
      - {alertname: MCPTTClientDown, eval_time: 5m, exp_alerts: []}
      - alertname: MCPTTClientDown
        eval_time: 10m
        exp_alerts:
          - exp_labels: {job: mcptt, instance: ann, severity: critical}
            exp_annotations: {summary: "ann gives no metrics"}

  - name: voice is lost
    interval: 1m
    input_series:
      - series: 'mcptt_rtp_lost_packets_total{job="mcptt", instance="ann", network="on"}'
        values: 0+10x15
      - series: 'mcptt_rtp_received_packets_total{job="mcptt", instance="ann", network="on"}'
        values: 0+90x15
      - series: 'mcptt_rtp_lost_packets_total{job="mcptt", instance="bob", network="on"}'
        values: 0+4x15
      - series: 'mcptt_rtp_received_packets_total{job="mcptt", instance="bob", network="on"}'
        values: 0+96x15
      - series: 'mcptt_rtp_lost_packets_total{job="mcptt", instance="carl", network="on"}'
        values: 0x15
      - series: 'mcptt_rtp_received_packets_total{job="mcptt", instance="carl", network="on"}'
        values: 0x15
    alert_rule_test:
      - {alertname: MCPTTVoiceLoss, eval_time: 3m, exp_alerts: []}
      - alertname: MCPTTVoiceLoss
        eval_time: 10m
        exp_alerts:
          - exp_labels: {job: mcptt, instance: ann, network: "on", severity: warning}
            exp_annotations: {summary: "ann loses 10% of on-network voice"}

  - name: speech goes unheard
    interval: 1m
    input_series:
      - series: 'mcptt_notices_total{job="mcptt", instance="ann", network="on", kind="voice-lost"}'
        values: 0 0 1x20
      - series: 'mcptt_notices_total{job="mcptt", instance="ann", network="off", kind="speech-unsent"}'
        values: 0x11 1x10
      - series: 'mcptt_notices_total{job="mcptt", instance="bob", network="on", kind="no-voice"}'
        values: 0+1x22
    alert_rule_test:
      - alertname: MCPTTSpeechUnheard
        eval_time: 3m
        exp_alerts:
          - exp_labels: {job: mcptt, instance: ann, network: "on", severity: warning}
            exp_annotations: {summary: "Speech from ann may have gone unheard on-network"}
      - {alertname: MCPTTSpeechUnheard, eval_time: 10m, exp_alerts: []}
      - alertname: MCPTTSpeechUnheard
        eval_time: 13m
        exp_alerts:
          - exp_labels: {job: mcptt, instance: ann, network: "off", severity: warning}
            exp_annotations: {summary: "Speech from ann may have gone unheard off-network"}

  - name: keys run out
    interval: 1m
    input_series:
      - series: 'mcptt_keys_expiry_seconds{job="mcptt", instance="ann"}'
        values: 120 60 stale
      - series: 'mcptt_ready{job="mcptt", instance="ann"}'
        values: 1x10
      - series: 'mcptt_keys_expiry_seconds{job="mcptt", instance="bob"}'
        values: 900000-60x10
      - series: 'mcptt_ready{job="mcptt", instance="bob"}'
        values: 1x10
      - series: 'mcptt_ready{job="mcptt", instance="carl"}'
        values: 1x10
    alert_rule_test:
      - alertname: MCPTTKeysExpiring
        eval_time: 1m
        exp_alerts:
          - exp_labels: {job: mcptt, instance: ann, severity: warning}
            exp_annotations: {summary: "The end-to-end keys of ann run out in 1m 0s"}
      - {alertname: MCPTTKeysExpired, eval_time: 1m, exp_alerts: []}
      - alertname: MCPTTKeysExpired
        eval_time: 5m
        exp_alerts:
          - exp_labels: {job: mcptt, instance: ann, severity: critical}
            exp_annotations: {summary: "ann no longer has current end-to-end keys"}

  - name: group keys are missing, run out or do not arrive
    interval: 1m
    input_series:
      - series: 'mcptt_protected_groups{job="mcptt", instance="ann", state="keyless"}'
        values: 0 2x20
      - series: 'mcptt_protected_groups{job="mcptt", instance="bob", state="keyless"}'
        values: 0 0 1 0x20
      - series: 'mcptt_protected_groups{job="mcptt", instance="bob", state="keyed"}'
        values: 1x20
      - series: 'mcptt_group_keys_expiry_seconds{job="mcptt", instance="ann"}'
        values: 1200-60x20
      - series: 'mcptt_group_keys_expiry_seconds{job="mcptt", instance="bob"}'
        values: 3000 2940 90000x20
      - series: 'mcptt_group_key_delivery_problems{job="mcptt", instance="ann"}'
        values: 1x20
      - series: 'mcptt_logon{job="mcptt", instance="ann", state="logged-on"}'
        values: 1x20
      - series: 'mcptt_group_key_delivery_problems{job="mcptt", instance="bob"}'
        values: 1x20
    alert_rule_test:
      - alertname: MCPTTGroupKeyMissing
        eval_time: 2m
        exp_alerts:
          - exp_labels: {job: mcptt, instance: ann, severity: critical}
            exp_annotations: {summary: "ann has no usable key for 2 of its protected groups"}
      - alertname: MCPTTGroupKeyExpiring
        eval_time: 10m
        exp_alerts:
          - exp_labels: {job: mcptt, instance: ann, severity: warning}
            exp_annotations: {summary: "A protected group of ann runs out of keys in 10m 0s"}
      - {alertname: MCPTTGroupKeysUndelivered, eval_time: 10m, exp_alerts: []}
      - alertname: MCPTTGroupKeysUndelivered
        eval_time: 16m
        exp_alerts:
          - exp_labels: {job: mcptt, instance: ann, severity: warning}
            exp_annotations: {summary: "ann may be missing key changes in 1 of its protected groups"}

  - name: a log-on that stays stuck, and one that recovers
    interval: 1m
    input_series:
      - series: 'mcptt_logon_step{job="mcptt", instance="ann", step="identity", state="failed"}'
        values: 0 1x2 0x8
      - series: 'mcptt_logon_step{job="mcptt", instance="ann", step="identity", state="stopped"}'
        values: 0x3 1x8
      - series: 'mcptt_logon_step{job="mcptt", instance="bob", step="keys", state="failed"}'
        values: 0x3 1x2 0x5
      - series: 'mcptt_logon_step{job="mcptt", instance="bob", step="ue-configuration", state="absent"}'
        values: 1x12
    alert_rule_test:
      - {alertname: MCPTTLogonStuck, eval_time: 5m, exp_alerts: []}
      - alertname: MCPTTLogonStuck
        eval_time: 7m
        exp_alerts:
          - exp_labels: {job: mcptt, instance: ann, step: identity, severity: warning}
            exp_annotations: {summary: "The log-on of ann is stuck at identity; mcptt status gives the cure"}

  - name: a token that is not renewed, and a short one that is
    interval: 1m
    input_series:
      - series: 'mcptt_logon_token_expiry_seconds{job="mcptt", instance="ann"}'
        values: 900-60x20
      - series: 'mcptt_logon_step{job="mcptt", instance="ann", step="identity", state="failed"}'
        values: 1x20
      - series: 'mcptt_logon_token_expiry_seconds{job="mcptt", instance="bob"}'
        values: 200x20
      - series: 'mcptt_logon_step{job="mcptt", instance="bob", step="identity", state="failed"}'
        values: 0x20
      - series: 'mcptt_logon_step{job="mcptt", instance="bob", step="keys", state="failed"}'
        values: 1x20
    alert_rule_test:
      - {alertname: MCPTTTokenExpiring, eval_time: 5m, exp_alerts: []}
      - alertname: MCPTTTokenExpiring
        eval_time: 8m
        exp_alerts: &expiring
          - exp_labels: {job: mcptt, instance: ann, severity: critical}
            exp_annotations: {summary: "ann cannot renew its access token, which has under 10 minutes left"}
      - {alertname: MCPTTTokenExpiring, eval_time: 19m, exp_alerts: *expiring}

  - name: a user who has logged off misses no server, but does miss the sidelink
    interval: 1m
    input_series:
      - series: 'mcptt_logon{job="mcptt", instance="ann", state="logged-off"}'
        values: 1x10
      - series: 'mcptt_registration{job="mcptt", instance="ann", state="registered"}'
        values: 0x10
      - series: 'mcptt_network_enabled{job="mcptt", instance="ann", network="on"}'
        values: 1x10
      - series: 'mcptt_network_enabled{job="mcptt", instance="ann", network="off"}'
        values: 1x10
      - series: 'mcptt_network_reachable{job="mcptt", instance="ann", network="on"}'
        values: 0x10
      - series: 'mcptt_network_reachable{job="mcptt", instance="ann", network="off"}'
        values: 0x10
    alert_rule_test:
      - {alertname: MCPTTUnregistered, eval_time: 5m, exp_alerts: []}
      - alertname: MCPTTNetworkUnreachable
        eval_time: 5m
        exp_alerts:
          - exp_labels: {job: mcptt, instance: ann, network: "off", severity: warning}
            exp_annotations: {summary: "ann cannot make off-network calls"}
