# No device and no secret: supertune optimize -c simulated.yaml
devices:
  west: {driver: simulated}
  east: {driver: simulated}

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
