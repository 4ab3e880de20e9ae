# A transmitter is an interface of type opticalChannel. A receiver is the interface that has the
# counters, which may be the OTU above it.
version: 2
title: OpenROADM, optical channel
extends: openconfig
recognised_by: org-openroadm-optical-channel-interfaces
namespaces:
  org-openroadm-device: http://org/openroadm/device
  org-openroadm-optical-channel-interfaces: http://org/openroadm/optical-channel-interfaces
  org-openroadm-pm: http://org/openroadm/pm
frequency:
  path: /org-openroadm-device:org-openroadm-device/interface[name={channel}]/org-openroadm-optical-channel-interfaces:och/frequency
  unit: THz
  type: decimal64
  decimals: 8
power:
  path: /org-openroadm-device:org-openroadm-device/interface[name={channel}]/org-openroadm-optical-channel-interfaces:och/transmit-power
  unit: dBm
  type: decimal64
  decimals: 2
switch:
  path: /org-openroadm-device:org-openroadm-device/interface[name={channel}]/administrative-state
  enabled: inService
  disabled: outOfService
metrics:
  ber:
    - path: /org-openroadm-pm:current-pm-list/current-pm-entry[pm-resource-type=interface][pm-resource-type-extension=*][pm-resource-instance=*name='{channel}'*]/current-pm[type=preFECbitErrorRate][extension=*][location=nearEnd][direction=rx]/measurement[granularity=notApplicable]/pmParameterValue
      unless: {validity: suspect}
    - path: /org-openroadm-pm:current-pm-list/current-pm-entry[pm-resource-type=interface][pm-resource-type-extension=*][pm-resource-instance=*name='{channel}'*]/current-pm[type=preFECbitErrorRate][extension=*][location=nearEnd][direction=rx]/measurement[granularity=15min]/pmParameterValue
      period: 15 min
      unless: {validity: suspect}
  osnr: /org-openroadm-pm:current-pm-list/current-pm-entry[pm-resource-type=interface][pm-resource-type-extension=*][pm-resource-instance=*name='{channel}'*]/current-pm[type=opticalSignalNoiseRatio][extension=*][location=nearEnd][direction=rx]/measurement[granularity=notApplicable]/pmParameterValue
  uncorrectable_blocks:
    - /org-openroadm-pm:current-pm-list/current-pm-entry[pm-resource-type=interface][pm-resource-type-extension=*][pm-resource-instance=*name='{channel}'*]/current-pm[type=FECUncorrectableBlocks][extension=*][location=nearEnd][direction=rx]/measurement[granularity=notApplicable]/pmParameterValue
    - /org-openroadm-pm:current-pm-list/current-pm-entry[pm-resource-type=interface][pm-resource-type-extension=*][pm-resource-instance=*name='{channel}'*]/current-pm[type=FECUncorrectableBlocks][extension=*][location=nearEnd][direction=rx]/measurement[granularity=15min]/pmParameterValue
