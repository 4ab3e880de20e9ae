# promtool test rules rules.test.yml
# Each series is healthy for 30 minutes, and then is not.
rule_files: [rules.yml]
tests:
  - interval: 1m
    input_series:
      - series: 'up{job="supertune",instance="one"}'
        values: 1x30 0x30
    alert_rule_test:
      - {alertname: SupertuneAgentDown, eval_time: 31m, exp_alerts: []}
      - alertname: SupertuneAgentDown
        eval_time: 50m
        exp_alerts:
          - exp_labels: {severity: critical, job: supertune, instance: one}
            exp_annotations:
              summary: "one does not answer, and may have left a move unfinished."

  - interval: 1m
    input_series:
      - series: 'up{job="supertune"}'
        values: 1x30 stale
    alert_rule_test:
      - {alertname: SupertuneNotScraped, eval_time: 31m, exp_alerts: []}
      - alertname: SupertuneNotScraped
        eval_time: 50m
        exp_alerts:
          - exp_labels: {severity: warning, job: supertune}
            exp_annotations:
              summary: "Prometheus knows of no agent."

  - interval: 1m
    input_series:
      - series: 'supertune_state{superchannel="a",state="idle"}'
        values: 1x30 stale
    alert_rule_test:
      - {alertname: SupertuneUnwatched, eval_time: 31m, exp_alerts: []}
      - alertname: SupertuneUnwatched
        eval_time: 50m
        exp_alerts:
          - exp_labels: {severity: warning, superchannel: a}
            exp_annotations:
              summary: "No agent has a. If it was removed on purpose, this ends in an hour."

  - interval: 1m
    input_series:
      - series: 'supertune_state{superchannel="a",state="stranded"}'
        values: 0x30 1x30
    alert_rule_test:
      - {alertname: SupertuneStranded, eval_time: 31m, exp_alerts: []}
      - alertname: SupertuneStranded
        eval_time: 50m
        exp_alerts:
          - exp_labels: {severity: critical, superchannel: a}
            exp_annotations:
              summary: "a is not back on a confirmed configuration. See `supertune status`."

  - interval: 1m
    input_series:
      - series: 'supertune_stopped{superchannel="a",reason="dark"}'
        values: _x30 1x30
    alert_rule_test:
      - {alertname: SupertuneStopped, eval_time: 29m, exp_alerts: []}
      - alertname: SupertuneStopped
        eval_time: 31m
        exp_alerts:
          - exp_labels: {severity: critical, superchannel: a, reason: dark}
            exp_annotations:
              summary: "Tuning a did harm (dark), and has stopped until `supertune resume`."

  - interval: 1m
    input_series:
      - series: 'supertune_state{superchannel="a",state="held"}'
        values: 0x30 1x30
    alert_rule_test:
      - {alertname: SupertuneNeedsOperator, eval_time: 31m, exp_alerts: []}
      - alertname: SupertuneNeedsOperator
        eval_time: 50m
        exp_alerts:
          - exp_labels: {severity: warning, superchannel: a}
            exp_annotations:
              summary: "a is not being tuned. `supertune status` says why."

  - interval: 1m
    input_series:
      - series: 'supertune_state{superchannel="a",state="dark"}'
        values: 0x30 1x30
    alert_rule_test:
      - {alertname: SupertuneLinkFault, eval_time: 31m, exp_alerts: []}
      - alertname: SupertuneLinkFault
        eval_time: 50m
        exp_alerts:
          - exp_labels: {severity: warning, superchannel: a, state: dark}
            exp_annotations:
              summary: "a is in state dark, which tuning cannot cure."

  - interval: 1m
    input_series:
      - series: 'supertune_margin_db{superchannel="a"}'
        values: 0.5x30 -0.5x30
    alert_rule_test:
      - {alertname: SupertuneBelowFloor, eval_time: 31m, exp_alerts: []}
      - alertname: SupertuneBelowFloor
        eval_time: 50m
        exp_alerts:
          - exp_labels: {severity: critical, superchannel: a}
            exp_annotations:
              summary: "A subchannel of a is below its min_snr."

  - interval: 1m
    input_series:
      - series: 'supertune_margin_db{superchannel="a"}'
        values: 1.5x30 0.5x30
    alert_rule_test:
      - {alertname: SupertuneLowMargin, eval_time: 31m, exp_alerts: []}
      - alertname: SupertuneLowMargin
        eval_time: 50m
        exp_alerts:
          - exp_labels: {severity: warning, action: retune, superchannel: a}
            exp_annotations:
              summary: "a has less than 1 dB above its min_snr."

  - interval: 1m
    input_series:
      - series: 'supertune_runs_total{superchannel="a",outcome="aborted"}'
        values: 0x10 1x9 2x19 3x20
    alert_rule_test:
      - {alertname: SupertuneRunsAborting, eval_time: 31m, exp_alerts: []}
      - alertname: SupertuneRunsAborting
        eval_time: 50m
        exp_alerts:
          - exp_labels: {severity: warning, superchannel: a}
            exp_annotations:
              summary: "Runs of a keep being aborted. See `supertune history`."

  - interval: 1m
    input_series:
      - series: 'supertune_telemetry_up{instance="one",device="east"}'
        values: 1x30 0x30
    alert_rule_test:
      - {alertname: SupertuneTelemetryDown, eval_time: 31m, exp_alerts: []}
      - alertname: SupertuneTelemetryDown
        eval_time: 50m
        exp_alerts:
          - exp_labels: {severity: warning, instance: one, device: east}
            exp_annotations:
              summary: "one gets no samples from east."

  - interval: 1m
    input_series:
      - series: 'supertune_reload_failed{instance="one"}'
        values: 0x30 1x30
    alert_rule_test:
      - {alertname: SupertuneReloadRefused, eval_time: 31m, exp_alerts: []}
      - alertname: SupertuneReloadRefused
        eval_time: 50m
        exp_alerts:
          - exp_labels: {severity: warning, instance: one}
            exp_annotations:
              summary: "one refused its new configuration, and may not start with it."

  - interval: 1m
    input_series:
      - series: 'supertune_etcd_unreachable{instance="one"}'
        values: 0x30 1x30
    alert_rule_test:
      - {alertname: SupertuneWithoutEtcd, eval_time: 31m, exp_alerts: []}
      - alertname: SupertuneWithoutEtcd
        eval_time: 50m
        exp_alerts:
          - exp_labels: {severity: warning, instance: one}
            exp_annotations:
              summary: "one cannot write to etcd, and so only observes."

  - interval: 1m
    input_series:
      - series: 'supertune_event_loop_lag_seconds{instance="one"}'
        values: 0.1x30 2x30
    alert_rule_test:
      - {alertname: SupertuneOverloaded, eval_time: 31m, exp_alerts: []}
      - alertname: SupertuneOverloaded
        eval_time: 50m
        exp_alerts:
          - exp_labels: {severity: warning, instance: one}
            exp_annotations:
              summary: "The event loop of one runs over a second late."
