version: 1
namespaces:
  optics: urn:example:optics
channel: /optics:shelf/port[name]
base: laser/grid-frequency
frequency: laser/fine-tune
unit: 10 MHz
