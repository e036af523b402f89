groups:
  - name: mcptt-emergencies
    rules:
      # Every member of the group is in the call, so this is one alert for the
      # fleet. The counter catches an emergency that fell between two scrapes.
      - alert: MCPTTEmergencyCall
        expr: |
          count by (job) (
            sum by (job, instance) (mcptt_calls{priority="emergency"}) > 0
            or sum by (job, instance) (increase(mcptt_emergency_calls_total{priority="emergency"}[1m])) > 0
          )
        labels: {severity: critical}
        annotations:
          summary: "Clients in an emergency call within the last minute: {{ $value }}"

      - alert: MCPTTEmergencyAlert
        expr: |
          mcptt_alerts{origin="own"} > 0
          or increase(mcptt_alerts_raised_total{origin="own"}[1m]) > 0
        labels: {severity: critical}
        annotations:
          summary: "The user of {{ $labels.instance }} has raised an emergency alert"

  - name: mcptt-service
    rules:
      # KPI 1 of TS 22.179: 95% of requests within 300 ms. Below 20 presses, a
      # single slow one would be over 5%.
      - alert: MCPTTAccessTimeHigh
        expr: |
          sum by (job, network) (increase(mcptt_access_time_seconds_bucket{le="0.3"}[15m]))
            / sum by (job, network) (increase(mcptt_access_time_seconds_count[15m])) < 0.95
          and sum by (job, network) (increase(mcptt_access_time_seconds_count[15m])) >= 20
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Only {{ $value | humanizePercentage }} of {{ $labels.network }}-network grants came within 300 ms"

      - alert: MCPTTUnregistered
        expr: |
          mcptt_registration{state="registered"} == 0
          and on (job, instance) mcptt_network_enabled{network="on"} == 1
          unless on (job, instance) mcptt_logon{state="logged-off"} == 1
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} is not registered with the MCPTT server"

      - alert: MCPTTNoSession
        expr: |
          sum without (state) (mcptt_sessions{state=~"not-in-use|in-use"}) == 0
          and on (job, instance) mcptt_sessions_wanted > 0
          and on (job, instance) mcptt_registration{state="registered"} == 1
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is registered but has no pre-established session"

      - alert: MCPTTNetworkUnreachable
        expr: |
          mcptt_network_reachable == 0 and mcptt_network_enabled == 1
          unless (mcptt_network_enabled{network="on"} and on (job, instance) mcptt_logon{state="logged-off"} == 1)
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot make {{ $labels.network }}-network calls"

      # A device that pushes cannot report that it is down: its series just stop.
      - alert: MCPTTClientDown
        expr: |
          up{job="mcptt"} == 0
          or (last_over_time(up{job="mcptt"}[1h]) unless up{job="mcptt"})
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} gives no metrics"

      - alert: MCPTTVoiceLoss
        expr: |
          rate(mcptt_rtp_lost_packets_total[5m])
            / (rate(mcptt_rtp_lost_packets_total[5m]) + rate(mcptt_rtp_received_packets_total[5m])) > 0.05
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} loses {{ $value | humanizePercentage }} of {{ $labels.network }}-network voice"

      # Out of coverage every burst misses the server, which MCPTTNetworkUnreachable
      # reports too. This one also finds a voice path that fails while SIP works.
      - alert: MCPTTSpeechUnheard
        expr: sum without (kind) (increase(mcptt_notices_total{kind=~"voice-lost|speech-unsent"}[5m])) > 0
        labels: {severity: warning}
        annotations:
          summary: "Speech from {{ $labels.instance }} may have gone unheard {{ $labels.network }}-network"

      - alert: MCPTTKeysExpiring
        expr: mcptt_keys_expiry_seconds < 3 * 86400
        labels: {severity: warning}
        annotations:
          summary: "The end-to-end keys of {{ $labels.instance }} run out in {{ $value | humanizeDuration }}"

      # The metric goes with the keys, which would otherwise look like a cure.
      - alert: MCPTTKeysExpired
        expr: |
          (last_over_time(mcptt_keys_expiry_seconds[1d]) unless mcptt_keys_expiry_seconds)
          and on (job, instance) mcptt_ready
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} no longer has current end-to-end keys"

      - alert: MCPTTGroupKeyMissing
        expr: sum without (state) (mcptt_protected_groups{state="keyless"}) > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has no usable key for {{ $value }} of its protected groups"

      - alert: MCPTTGroupKeyExpiring
        expr: mcptt_group_keys_expiry_seconds < 3600
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "A protected group of {{ $labels.instance }} runs out of keys in {{ $value | humanizeDuration }}"

      # A client whose keys come in files has no group server to hear from.
      - alert: MCPTTGroupKeysUndelivered
        expr: mcptt_group_key_delivery_problems > 0 and on (job, instance) mcptt_logon
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} may be missing key changes in {{ $value }} of its protected groups"

      - alert: MCPTTLogonStuck
        expr: sum without (state) (mcptt_logon_step{state=~"failed|stopped"}) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The log-on of {{ $labels.instance }} is stuck at {{ $labels.step }}; mcptt status gives the cure"

      # A token is renewed with a quarter of its life left, which for a short one is
      # always little. So only a renewal that fails counts.
      - alert: MCPTTTokenExpiring
        expr: |
          mcptt_logon_token_expiry_seconds < 600
          and on (job, instance) mcptt_logon_step{step="identity", state=~"failed|stopped"} == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot renew its access token, which has under 10 minutes left"
