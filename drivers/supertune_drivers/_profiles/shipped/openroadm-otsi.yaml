# A transmitter is an interface of type otsi. Its counters are kept as an optical channel's are.
version: 2
title: OpenROADM, OTSi
extends: openroadm-och
recognised_by: org-openroadm-optical-tributary-signal-interfaces
namespaces:
  org-openroadm-optical-tributary-signal-interfaces: http://org/openroadm/optical-channel-tributary-signal-interfaces
frequency:
  path: /org-openroadm-device:org-openroadm-device/interface[name={channel}]/org-openroadm-optical-tributary-signal-interfaces:otsi/frequency
  unit: THz
  type: decimal64
  decimals: 8
power:
  path: /org-openroadm-device:org-openroadm-device/interface[name={channel}]/org-openroadm-optical-tributary-signal-interfaces:otsi/transmit-power
  unit: dBm
  type: decimal64
  decimals: 2
switch:
  path: /org-openroadm-device:org-openroadm-device/interface[name={channel}]/administrative-state
  enabled: inService
  disabled: outOfService
