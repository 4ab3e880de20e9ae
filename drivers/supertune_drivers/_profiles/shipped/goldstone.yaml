# A channel is module/interface, such as piu1/0. Only the fine-tune offset is written, so the laser
# stays on its grid channel.
version: 2
title: Goldstone
extends: openconfig
recognised_by: goldstone-transponder
namespaces:
  goldstone-transponder: http://goldstone.net/yang/transponder
channel: "{module}/{interface}"
repeat_keys_in: config
frequency:
  path: /goldstone-transponder:modules/module[name={module}]/network-interface[name={interface}]/config/tx-fine-tune-laser-freq
  unit: Hz
  type: int64
  base:
    path: /goldstone-transponder:modules/module[name={module}]/network-interface[name={interface}]/config/tx-laser-freq
    unit: Hz
power:
  path: /goldstone-transponder:modules/module[name={module}]/network-interface[name={interface}]/config/output-power
  unit: dBm
  type: decimal64
  decimals: 16
switch:
  path: /goldstone-transponder:modules/module[name={module}]/network-interface[name={interface}]/config/tx-dis
  type: boolean
  enabled: false
  disabled: true
metrics:
  snr: /goldstone-transponder:modules/module[name={module}]/network-interface[name={interface}]/state/current-snr
  ber:
    path: /goldstone-transponder:modules/module[name={module}]/network-interface[name={interface}]/state/current-pre-fec-ber
    encoding: float32
  carrier_offset:
    path: /goldstone-transponder:modules/module[name={module}]/network-interface[name={interface}]/state/rx-freq-offset
    unit: Hz
  uncorrectable_blocks: /goldstone-transponder:modules/module[name={module}]/network-interface[name={interface}]/state/uncorrected-block-count
