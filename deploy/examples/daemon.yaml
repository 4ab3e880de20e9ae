# An unattended agent that tunes at night.
# Try a week with no device: supertune run -c daemon.yaml --dry-run --for 7d
mode: live
state_dir: /var/lib/supertune
shutdown_timeout: 60 s # keep the unit's TimeoutStopSec above it
retention: 90 d

api:
  listen: 0.0.0.0:8193 # off loopback, reads and /metrics need the token too
  token_file: /etc/supertune/secrets/token
  cert_file: /etc/supertune/api.pem
  key_file: /etc/supertune/secrets/api-key

publish: # state and results, on MQTT
  host: broker.example.net
  username: supertune
  password_file: /etc/supertune/secrets/broker
  ca_file: /etc/supertune/ca.pem

devices:
  west:
    driver: netconf
    host: west.example.net
    username: supertune
    password_file: /etc/supertune/secrets/west
    known_hosts: /etc/supertune/known_hosts
    hitless: true # your word that a small retune keeps traffic up
  east:
    driver: gnmi
    host: east.example.net
    username: supertune
    password_file: /etc/supertune/secrets/east
    ca_file: /etc/supertune/ca.pem
    sample_interval: 10 s

superchannels:
  west-east:
    center: 193.1 THz # of the filter
    width: 137.5 GHz
    symbol_rate: 32 GBd
    min_snr: 9 dB # falling below it ends a run, and walks the lasers back
    triggers:
      time_zone: Europe/Paris
      cron: "30 1 * * sun"
      drop: 1 dB # from the level that was confirmed last
      below: 11 dB
      sustain: 5 min # how long either must last
      alarms: [{type: SIGNAL_DEGRADE}]
      cooldown: 30 min
      windows: # outside them, only a person starts a run
        - {start: "01:00", end: "05:00"}
        - {start: "22:00", end: "06:00", days: [sat]}
    subchannels: # as planned; the devices say where the lasers are now
      - frequency: 193.04825 THz
        tx: {device: west, channel: OCH-1-1}
        rx: {device: east, channel: OCH-1-1}
      - frequency: 193.08275 THz
        tx: {device: west, channel: OCH-1-2}
        rx: {device: east, channel: OCH-1-2}
      - frequency: 193.11725 THz
        tx: {device: west, channel: OCH-1-3}
        rx: {device: east, channel: OCH-1-3}
      - frequency: 193.15175 THz
        tx: {device: west, channel: OCH-1-4}
        rx: {device: east, channel: OCH-1-4}
