# A channel is an interface, such as ethernet-1/1.
version: 2
title: Nokia SR Linux
recognised_by: srl_nokia-interfaces-dco
namespaces:
  srl_nokia-interfaces: urn:nokia.com:srlinux:chassis:interfaces
  srl_nokia-interfaces-dco: urn:nokia.com:srlinux:chassis:interfaces-dco
frequency:
  path: /srl_nokia-interfaces:interface[name={channel}]/transceiver/srl_nokia-interfaces-dco:optical-channel[index=1]/frequency
  unit: MHz
  type: uint32
power:
  path: /srl_nokia-interfaces:interface[name={channel}]/transceiver/srl_nokia-interfaces-dco:optical-channel[index=1]/target-power
  unit: dBm
  type: decimal64
  decimals: 2
  min: -22 dBm
  max: 4 dBm
switch:
  path: /srl_nokia-interfaces:interface[name={channel}]/transceiver/tx-laser
  type: boolean
  enabled: true
  disabled: false
fine_tuning:
  range: /srl_nokia-interfaces:interface[name={channel}]/transceiver/srl_nokia-interfaces-dco:optical-channel[index=1]/fine-tuning/range
  resolution: /srl_nokia-interfaces:interface[name={channel}]/transceiver/srl_nokia-interfaces-dco:optical-channel[index=1]/fine-tuning/resolution
  grid:
    path: /srl_nokia-interfaces:interface[name={channel}]/transceiver/srl_nokia-interfaces-dco:optical-channel[index=1]/supported-grids
    values:
      grid-100-ghz: 100 GHz
      grid-75-ghz: 75 GHz
      grid-50-ghz: 50 GHz
      grid-25-ghz: 25 GHz
      grid-12500-mhz: 12.5 GHz
      grid-6250-mhz: 6.25 GHz
      grid-3125-mhz: 3.125 GHz
metrics:
  snr: /srl_nokia-interfaces:interface[name={channel}]/transceiver/srl_nokia-interfaces-dco:optical-channel[index=1]/statistics/received/electrical-signal-to-noise-ratio/current
  q: /srl_nokia-interfaces:interface[name={channel}]/transceiver/srl_nokia-interfaces-dco:optical-channel[index=1]/statistics/received/quality/current
  ber: /srl_nokia-interfaces:interface[name={channel}]/transceiver/srl_nokia-interfaces-dco:optical-channel[index=1]/statistics/received/bit-error-rate/current
  carrier_offset: /srl_nokia-interfaces:interface[name={channel}]/transceiver/srl_nokia-interfaces-dco:optical-channel[index=1]/statistics/received/frequency-offset/current
