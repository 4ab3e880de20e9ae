# A demonstration on emulated devices; see docs/deploy.md.
# The lab listens only on loopback, so every service shares mosquitto's network namespace.
# Restarting mosquitto therefore cuts off the others. The lab has new ports and keys at each start,
# so the agent must be restarted after it. `start_interval` needs Docker Engine 25.
name: supertune

x-confined: &confined
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-supertune: &supertune
  <<: *confined
  build: {context: ../.., dockerfile: deploy/Dockerfile}
  network_mode: service:mosquitto
  read_only: true
  tmpfs: [/tmp]
  volumes: ["lab:/var/lib/supertune"]

services:
  mosquitto:
    <<: *confined
    image: eclipse-mosquitto:2.0
    user: "1883:1883"
    volumes: ["./mosquitto.conf:/mosquitto/config/mosquitto.conf:ro"]
    ports:
      - 127.0.0.1:8193:8193 # the agent's page and API
      - 127.0.0.1:9090:9090 # Prometheus
      - 127.0.0.1:3000:3000 # Grafana
    healthcheck:
      test: [CMD, mosquitto_pub, -h, 127.0.0.1, -t, health, -n]
      interval: 5s

  lab:
    <<: *supertune
    command: [lab, --transport, netconf+mqtt, --broker, "127.0.0.1:1883", --interval, 500 ms]
    depends_on:
      mosquitto: {condition: service_healthy}
    healthcheck:
      # Ports and keys are new at each start, so an earlier start's file does not pass.
      test: [CMD, supertune, check, --connect, -c, supertune-lab/supertune.yaml]
      start_period: 2m
      start_interval: 3s
      interval: 10m

  agent:
    <<: *supertune
    command: [run, -c, supertune-lab/supertune.yaml]
    environment:
      SUPERTUNE_API__LISTEN: 0.0.0.0:8193
      SUPERTUNE_API__TOKEN: ${API_TOKEN:?set API_TOKEN to a long random text}
      SUPERTUNE_PUBLISH__HOST: 127.0.0.1
      SUPERTUNE_PUBLISH__TLS: "false"
    depends_on:
      lab: {condition: service_healthy, restart: true}
    # Above `shutdown_timeout`.
    stop_grace_period: 90s

  prometheus:
    <<: *confined
    image: prom/prometheus:v2.53.4
    network_mode: service:mosquitto
    secrets: [supertune-token]
    volumes:
      - ../prometheus/prometheus.yml:/etc/prometheus/prometheus.yml:ro
      - ../prometheus/rules.yml:/etc/prometheus/rules.yml:ro

  grafana:
    <<: *confined
    image: grafana/grafana:11.6.0
    network_mode: service:mosquitto
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_SECURITY_ADMIN_PASSWORD: ${API_TOKEN:?set API_TOKEN to a long random text}
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/supertune.json
    volumes:
      - ./grafana-datasource.yaml:/etc/grafana/provisioning/datasources/supertune.yaml:ro
      - ./grafana-dashboards.yaml:/etc/grafana/provisioning/dashboards/supertune.yaml:ro
      - ../grafana/supertune.json:/etc/grafana/dashboards/supertune.json:ro

secrets:
  supertune-token: {environment: API_TOKEN}

volumes:
  lab:
