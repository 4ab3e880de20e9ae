# A channel is a controller, such as Optics0/0/0/4. Its CoherentDSP0/0/0/4 is the same channel.
version: 2
title: Cisco IOS XR
recognised_by: Cisco-IOS-XR-controller-optics-cfg
namespaces:
  Cisco-IOS-XR-controller-optics-cfg: http://cisco.com/ns/yang/Cisco-IOS-XR-controller-optics-cfg
  Cisco-IOS-XR-controller-optics-oper: http://cisco.com/ns/yang/Cisco-IOS-XR-controller-optics-oper
  Cisco-IOS-XR-controller-otu-oper: http://cisco.com/ns/yang/Cisco-IOS-XR-controller-otu-oper
  Cisco-IOS-XR-ifmgr-cfg: http://cisco.com/ns/yang/Cisco-IOS-XR-ifmgr-cfg
channel: ["Optics{port}", "CoherentDSP{port}"]
frequency:
  path: /Cisco-IOS-XR-ifmgr-cfg:interface-configurations/interface-configuration[active=act][interface-name=Optics{port}]/Cisco-IOS-XR-controller-optics-cfg:optics/optics-dwdm-carrier/param-value
  unit: 100 MHz
  type: uint32
  siblings: {grid-type: 100mhz-grid, param-type: frequency}
power:
  path: /Cisco-IOS-XR-ifmgr-cfg:interface-configurations/interface-configuration[active=act][interface-name=Optics{port}]/Cisco-IOS-XR-controller-optics-cfg:optics/optics-transmit-power
  unit: 0.1 dBm
  type: int32
  min: -24 dBm
  max: 5 dBm
switch:
  path: /Cisco-IOS-XR-ifmgr-cfg:interface-configurations/interface-configuration[active=act][interface-name=Optics{port}]/Cisco-IOS-XR-controller-optics-cfg:optics/optics-transmit-shutdown
  type: boolean
  enabled: false
  disabled: true
metrics:
  snr: /Cisco-IOS-XR-controller-optics-oper:optics-oper/optics-ports/optics-port[name=Optics{port}]/optics-info/snr
  carrier_offset: /Cisco-IOS-XR-controller-optics-oper:optics-oper/optics-ports/optics-port[name=Optics{port}]/optics-info/lane-data/frequency-offset
  ber: /Cisco-IOS-XR-controller-otu-oper:otu/controllers/controller[controller-name=CoherentDSP{port}]/info/otu-fec-satistics/pre-fec-ber
  q: /Cisco-IOS-XR-controller-otu-oper:otu/controllers/controller[controller-name=CoherentDSP{port}]/info/qfactor
  uncorrectable_blocks: /Cisco-IOS-XR-controller-otu-oper:otu/controllers/controller[controller-name=CoherentDSP{port}]/info/uc
