# A channel is a QSFP-DD's front port, such as 0. Only the fine-tune offset is written.
version: 2
title: IP Infusion OcNOS
recognised_by: ipi-platform
namespaces:
  ipi-platform: http://www.ipinfusion.com/yang/ocnos/ipi-platform
repeat_keys_in: config
frequency:
  path: /ipi-platform:qsfp-dds/qsfp-dd[fp-port={channel}]/laser/config/fine-tune-freq
  unit: GHz
  type: decimal64
  decimals: 3
  base:
    path: /ipi-platform:qsfp-dds/qsfp-dd[fp-port={channel}]/laser/config/channel
    times:
      path: /ipi-platform:qsfp-dds/qsfp-dd[fp-port={channel}]/laser/config/grid
      # CMIS counts the channels of the 75 GHz grid in steps of 25 GHz.
      values: {3p125: 3.125 GHz, 6p25: 6.25 GHz, 12p5: 12.5 GHz, 25: 25 GHz, 50: 50 GHz, 75: 25 GHz, 100: 100 GHz}
power:
  path: /ipi-platform:qsfp-dds/qsfp-dd[fp-port={channel}]/laser/config/output-power
  unit: dBm
  type: decimal64
  decimals: 2
switch:
  path: /ipi-platform:qsfp-dds/qsfp-dd[fp-port={channel}]/config/service-disable
  type: empty
  enabled: absent
  disabled: present
metrics:
  snr: /ipi-platform:components/component[name=*]/cmis-modules/cmis-module[type=*][port={channel}]/media-monitors/lanes/lane[number=*]/monitors/monitor[id=eSNR]/state/value
  carrier_offset: /ipi-platform:components/component[name=*]/cmis-modules/cmis-module[type=*][port={channel}]/media-monitors/lanes/lane[number=*]/monitors/monitor[id=CFO]/state/value
  # It has two decimals, so a working link reads 0.
  ber: /ipi-platform:components/component[name=*]/cmis-modules/cmis-module[type=*][port={channel}]/media-monitors/lanes/lane[number=*]/monitors/monitor[id=Pre-FEC-BER-Current-Sample-Input]/state/value
  uncorrectable_blocks: /ipi-platform:components/component[name=*]/cmis-modules/cmis-module[type=*][port={channel}]/media-monitors/lanes/lane[number=*]/monitors/monitor[id=Rx-Uncorrected-Frames]/state/value
