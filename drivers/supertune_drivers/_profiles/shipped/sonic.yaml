# Redis tables, which have no YANG namespace and so no NETCONF. A channel is a port, such as
# Ethernet40.
version: 2
title: SONiC
recognised_by: sonic-*
frequency:
  path: /PORT/{channel}/laser_freq
  unit: GHz
  type: string
power:
  path: /PORT/{channel}/tx_power
  unit: dBm
  type: string
  decimals: 1
  unset: 0 dBm
switch:
  path: /PORT/{channel}/admin_status
  type: string
  enabled: up
  disabled: down
fine_tuning:
  available: false
  reason: it snaps a frequency to its grid, and restarts the datapath with the laser off
metrics:
  snr:
    - /TRANSCEIVER_VDM_REAL_VALUE/{channel}/esnr_media_input1
    - /TRANSCEIVER_VDM_REAL_VALUE/{channel}/esnr1
    # Older releases keep these three with the module's other sensors.
    - /TRANSCEIVER_DOM_SENSOR/{channel}/esnr
    - {path: "/TRANSCEIVER_PM/{channel}/esnr_avg", period: 60 s}
  ber:
    - /TRANSCEIVER_VDM_REAL_VALUE/{channel}/prefec_ber_curr_media_input1
    - {path: "/TRANSCEIVER_PM/{channel}/prefec_ber_avg", period: 60 s}
    - {path: "/TRANSCEIVER_DOM_SENSOR/{channel}/prefec_ber", period: 60 s}
  carrier_offset:
    - /TRANSCEIVER_VDM_REAL_VALUE/{channel}/cfo1
    - /TRANSCEIVER_DOM_SENSOR/{channel}/cfo
    - {path: "/TRANSCEIVER_PM/{channel}/cfo_avg", period: 60 s}
refresh_interval: 60 s
gnmi:
  state_target: STATE_DB
  config_target: CONFIG_DB
  # Any other Set goes to its YANG models, and not to the table.
  set_origin: sonic-db
  set_prefix: /CONFIG_DB/localhost
