# NETCONF sets the lasers, and gNMI streams the receivers' SNR.
# Try it with no device: supertune optimize -c netconf-gnmi.yaml --dry-run
mode: observe # reads and never writes; `live` tunes
state_dir: /var/lib/supertune

devices:
  west:
    driver: netconf
    host: west.example.net
    username: supertune
    password_file: /etc/supertune/secrets/west
    known_hosts: /etc/supertune/known_hosts
    hitless: false # set it once `supertune commission` has shown that traffic stays up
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
    max_step: 500 MHz # in one write
    range: 6 GHz # from the plan
    settle: 20 s # the least wait after a move
    window: 30 s # the averaging time
    triggers: {every: 6 h, drop: 1 dB}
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
