version: 1
namespaces:
  optics: urn:example:optics
  laser: urn:example:laser
channel: /optics:shelf/slot[id]/port[name]
frequency: laser:laser/frequency
unit: THz
decimals: 5
resolution: 100 MHz
repeat_keys_in: config
separator: ":"
