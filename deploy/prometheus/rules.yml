groups:
  - name: supertune
    rules:
      - alert: SupertuneAgentDown
        expr: up{job="supertune"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer, and may have left a move unfinished."

      - alert: SupertuneNotScraped
        expr: absent(up{job="supertune"})
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Prometheus knows of no agent."

      - alert: SupertuneUnwatched
        expr: >-
          group by (superchannel) (max_over_time(supertune_state[1h]))
          unless group by (superchannel) (supertune_state)
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "No agent has {{ $labels.superchannel }}. If it was removed on purpose, this ends in an hour."

      - alert: SupertuneStranded
        expr: max by (superchannel) (supertune_state{state="stranded"}) == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.superchannel }} is not back on a confirmed configuration. See `supertune status`."

      - alert: SupertuneStopped
        expr: max by (superchannel, reason) (supertune_stopped) == 1
        labels: {severity: critical}
        annotations:
          summary: "Tuning {{ $labels.superchannel }} did harm ({{ $labels.reason }}), and has stopped until `supertune resume`."

      - alert: SupertuneNeedsOperator
        expr: max by (superchannel) (supertune_state{state=~"held|error"}) == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.superchannel }} is not being tuned. `supertune status` says why."

      - alert: SupertuneLinkFault
        expr: max by (superchannel, state) (supertune_state{state=~"dark|silent|line_fault"}) == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.superchannel }} is in state {{ $labels.state }}, which tuning cannot cure."

      - alert: SupertuneBelowFloor
        expr: min by (superchannel) (supertune_margin_db) < 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "A subchannel of {{ $labels.superchannel }} is below its min_snr."

      # alertmanager.yml turns `action: retune` into a request for a run.
      - alert: SupertuneLowMargin
        expr: min by (superchannel) (supertune_margin_db) < 1
        for: 15m
        labels: {severity: warning, action: retune}
        annotations:
          summary: "{{ $labels.superchannel }} has less than 1 dB above its min_snr."

      # Three or more; increase() extrapolates, so two can read as a little over 2.
      - alert: SupertuneRunsAborting
        expr: sum by (superchannel) (increase(supertune_runs_total{outcome="aborted"}[6h])) > 2.5
        labels: {severity: warning}
        annotations:
          summary: "Runs of {{ $labels.superchannel }} keep being aborted. See `supertune history`."

      - alert: SupertuneTelemetryDown
        expr: supertune_telemetry_up == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} gets no samples from {{ $labels.device }}."

      - alert: SupertuneReloadRefused
        expr: supertune_reload_failed == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} refused its new configuration, and may not start with it."

      - alert: SupertuneWithoutEtcd
        expr: supertune_etcd_unreachable == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot write to etcd, and so only observes."

      - alert: SupertuneOverloaded
        expr: supertune_event_loop_lag_seconds > 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The event loop of {{ $labels.instance }} runs over a second late."
