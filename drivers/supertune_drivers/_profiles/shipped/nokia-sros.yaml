# A channel is a connector's port-id, such as 1/1/c7.
version: 2
title: Nokia SR OS
recognised_by: [nokia-conf, "urn:nokia.com:sros:*"]
namespaces:
  nokia-conf: urn:nokia.com:sros:ns:yang:sr:conf
  nokia-state: urn:nokia.com:sros:ns:yang:sr:state
frequency:
  path: /nokia-conf:configure/port[port-id={channel}]/dwdm/frequency
  unit: MHz
  type: uint32
power:
  path: /nokia-conf:configure/port[port-id={channel}]/dwdm/coherent/target-power
  unit: dBm
  type: decimal64
  decimals: 2
  min: -20 dBm
  max: 3 dBm
switch:
  path: /nokia-conf:configure/port[port-id={channel}]/admin-state
  enabled: enable
  disabled: disable
fine_tuning:
  range: /nokia-state:state/port[port-id={channel}]/dwdm/fine-tuning/range
  resolution: /nokia-state:state/port[port-id={channel}]/dwdm/fine-tuning/resolution
  grid:
    path: /nokia-state:state/port[port-id={channel}]/dwdm/supported-grids
    values:
      grid-100-ghz: 100 GHz
      grid-75-ghz: 75 GHz
      grid-50-ghz: 50 GHz
      grid-25-ghz: 25 GHz
      grid-12500-mhz: 12.5 GHz
      grid-6250-mhz: 6.25 GHz
      grid-3125-mhz: 3.125 GHz
metrics:
  snr:
    path: /nokia-state:state/port[port-id={channel}]/dwdm/coherent/statistics/received/electrical-signal-to-noise-ratio/current
    unit: 0.1 dB
  q:
    path: /nokia-state:state/port[port-id={channel}]/dwdm/coherent/statistics/received/quality/current
    unit: 0.1 dB
  ber: /nokia-state:state/port[port-id={channel}]/dwdm/coherent/statistics/received/bit-error-rate/current
  carrier_offset: /nokia-state:state/port[port-id={channel}]/dwdm/coherent/statistics/received/frequency-offset/current
netconf:
  commit_comment: sros
