# A channel is the name of a component of type OPTICAL_CHANNEL.
version: 2
title: OpenConfig
recognised_by: openconfig-terminal-device
namespaces:
  openconfig-platform: http://openconfig.net/yang/platform
  openconfig-platform-transceiver: http://openconfig.net/yang/platform/transceiver
  openconfig-system: http://openconfig.net/yang/system
  openconfig-terminal-device: http://openconfig.net/yang/terminal-device
  openconfig-wavelength-router: http://openconfig.net/yang/wavelength-router
repeat_keys_in: config
frequency:
  path: /openconfig-platform:components/component[name={channel}]/openconfig-terminal-device:optical-channel/config/frequency
  unit: MHz
  type: uint64
power:
  path: /openconfig-platform:components/component[name={channel}]/openconfig-terminal-device:optical-channel/config/target-output-power
  unit: dBm
  type: decimal64
  decimals: 2
switch:
  path: /openconfig-terminal-device:terminal-device/logical-channels/channel[index={logical_channel}]/config/admin-state
  enabled: ENABLED
  disabled: DISABLED
metrics:
  frequency: /openconfig-platform:components/component[name={channel}]/openconfig-terminal-device:optical-channel/state/frequency
  snr:
    - /openconfig-platform:components/component[name={channel}]/openconfig-terminal-device:optical-channel/state/esnr
    - /openconfig-terminal-device:terminal-device/logical-channels/channel[index={logical_channel}]/otn/state/esnr
    - /openconfig-terminal-device:terminal-device/logical-channels/channel[index={logical_channel}]/ethernet/state/esnr
  q:
    - /openconfig-platform:components/component[name={channel}]/openconfig-terminal-device:optical-channel/state/q-value
    - /openconfig-terminal-device:terminal-device/logical-channels/channel[index={logical_channel}]/otn/state/q-value
    - /openconfig-terminal-device:terminal-device/logical-channels/channel[index={logical_channel}]/ethernet/state/q-value
  ber:
    - /openconfig-platform:components/component[name={channel}]/openconfig-terminal-device:optical-channel/state/pre-fec-ber
    - /openconfig-terminal-device:terminal-device/logical-channels/channel[index={logical_channel}]/otn/state/pre-fec-ber
    - /openconfig-terminal-device:terminal-device/logical-channels/channel[index={logical_channel}]/ethernet/state/pre-fec-ber
    - /openconfig-platform:components/component[name={channel}]/openconfig-platform-transceiver:transceiver/state/pre-fec-ber
  evm: /openconfig-platform:components/component[name={channel}]/openconfig-terminal-device:optical-channel/state/evm
  osnr: /openconfig-platform:components/component[name={channel}]/openconfig-terminal-device:optical-channel/state/osnr
  carrier_offset: /openconfig-platform:components/component[name={channel}]/openconfig-terminal-device:optical-channel/state/carrier-frequency-offset
  uncorrectable_blocks:
    - /openconfig-platform:components/component[name={channel}]/openconfig-terminal-device:optical-channel/state/fec-uncorrectable-blocks
    - /openconfig-terminal-device:terminal-device/logical-channels/channel[index={logical_channel}]/otn/state/fec-uncorrectable-blocks
    - /openconfig-terminal-device:terminal-device/logical-channels/channel[index={logical_channel}]/otn/state/fec-uncorrectable-words
    - /openconfig-platform:components/component[name={channel}]/openconfig-platform-transceiver:transceiver/state/fec-uncorrectable-blocks
assignments: /openconfig-terminal-device:terminal-device/logical-channels/channel[index={logical_channel}]/logical-channel-assignments
alarms: /openconfig-system:system/alarms
media_channels: /openconfig-wavelength-router:wavelength-router/media-channels
