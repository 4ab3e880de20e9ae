# A channel is an interface, such as et-0/0/1.
version: 2
title: Junos's own model
recognised_by: [junos-conf-*, http://xml.juniper.net/*, http://yang.juniper.net/*]
namespaces:
  junos-conf-root: http://yang.juniper.net/junos/conf/root
  junos-conf-interfaces: http://yang.juniper.net/junos/conf/interfaces
  junos-rpc-interfaces: http://yang.juniper.net/junos/rpc/interfaces
frequency:
  path: /junos-conf-root:configuration/junos-conf-interfaces:interfaces/interface[name={channel}]/optics-options/wavelength
  encoding: wavelength
  type: enumeration
  resolution: 6.25 GHz
power:
  path: /junos-conf-root:configuration/junos-conf-interfaces:interfaces/interface[name={channel}]/optics-options/tx-power
  unit: dBm
  type: string
  decimals: 1
switch:
  path: /junos-conf-root:configuration/junos-conf-interfaces:interfaces/interface[name={channel}]/optics-options/no-laser-enable
  type: empty
  enabled: absent
  disabled: present
fine_tuning:
  available: false
  reason: its wavelengths lie 6.25 GHz apart (the profile junos tunes through OpenConfig)
metrics:
  snr:
    path: /junos-rpc-interfaces:interface-information/physical-interface[name={channel}]/optics-diagnostics/optics-diagnostics-lane-values/lane-electrical-snr
    rpc: /junos-rpc-interfaces:get-interface-optics-diagnostics-information[interface-name={channel}]
  q:
    path: /junos-rpc-interfaces:interface-information/physical-interface[name={channel}]/optics-diagnostics/optics-diagnostics-lane-values/lane-q-value
    rpc: /junos-rpc-interfaces:get-interface-optics-diagnostics-information[interface-name={channel}]
  carrier_offset:
    path: /junos-rpc-interfaces:interface-information/physical-interface[name={channel}]/optics-diagnostics/optics-diagnostics-lane-values/lane-carrier-frequency-offset
    rpc: /junos-rpc-interfaces:get-interface-optics-diagnostics-information[interface-name={channel}]
netconf: {handler: junos, commit_comment: junos}
