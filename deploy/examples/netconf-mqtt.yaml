# NETCONF sets the lasers, and SNR comes through a broker from ../telegraf/telegraf.conf.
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
    driver: mqtt
    host: broker.example.net
    username: supertune
    password_file: /etc/supertune/secrets/broker
    ca_file: /etc/supertune/ca.pem
    topics: ["telegraf/east.example.net/#"] # one shelf's, since channel names repeat
    sample_interval: 10 s # as in Telegraf's subscriptions
    # For a shelf that keeps SNR under its logical channels, by their index.
    logical_channels: {8000: OCH-1-1, 8001: OCH-1-2, 8002: OCH-1-3, 8003: OCH-1-4}

superchannels:
  west-east:
    center: 193.1 THz # of the filter
    width: 137.5 GHz
    symbol_rate: 32 GBd
    min_snr: 9 dB # falling below it ends a run, and walks the lasers back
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
