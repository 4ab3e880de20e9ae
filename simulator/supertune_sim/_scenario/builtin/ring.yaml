description: "A ring of four ROADMs: 12 x 32 GBd QPSK under four overlapping filters"
range: 6 GHz
symbol_rate: 32 GBd
roll_off: 0.1
modulation: qpsk
receiver: low-pass
power: -11.3 dBm
transceiver_snr: 25.1 dB
elements:
  - {type: fiber, length: 80 km}
  - {type: amplifier, noise_figure: 5.5 dB}
  - {type: filter}
passbands:
  - {name: a-b, source: a, destination: b, center: 193.06550 THz, width: 137.5 GHz, offset: 0.6 GHz}
  - {name: b-c, source: b, destination: c, center: 193.11725 THz, width: 172.0 GHz, offset: -0.8 GHz}
  - {name: c-d, source: c, destination: d, center: 193.13450 THz, width: 137.5 GHz, offset: 0.3 GHz}
  - {name: d-a, source: d, destination: a, center: 193.08275 THz, width: 172.0 GHz, offset: -0.4 GHz}
subchannels:
  - {frequency: 193.01375 THz, route: [d-a, a-b]}
  - {frequency: 193.04825 THz, route: [a-b, b-c]}
  - {frequency: 193.04825 THz, route: [d-a]}
  - {frequency: 193.08275 THz, route: [a-b]}
  - {frequency: 193.08275 THz, route: [b-c, c-d]}
  - {frequency: 193.08275 THz, route: [d-a]}
  - {frequency: 193.11725 THz, route: [a-b, b-c]}
  - {frequency: 193.11725 THz, route: [c-d]}
  - {frequency: 193.11725 THz, route: [d-a]}
  - {frequency: 193.15175 THz, route: [b-c]}
  - {frequency: 193.15175 THz, route: [c-d, d-a]}
  - {frequency: 193.18625 THz, route: [b-c, c-d]}
