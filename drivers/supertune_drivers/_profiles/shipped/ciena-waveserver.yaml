# A channel is a ptp-id, such as 1-1.
version: 2
title: Ciena Waveserver
recognised_by: ciena-waveserver-ptp-modem
namespaces:
  ciena-waveserver-pm: urn:ciena:params:xml:ns:yang:ciena-ws:ciena-waveserver-pm
  ciena-waveserver-ptp: urn:ciena:params:xml:ns:yang:ciena-ws:ciena-waveserver-ptp
  ciena-waveserver-ptp-modem: urn:ciena:params:xml:ns:yang:ciena-ws:ciena-waveserver-ptp-modem
channel: ["{ptp}", "{ptp}-Modem"]
frequency:
  path: /ciena-waveserver-ptp:waveserver-ptps/ptps[ptp-id={ptp}]/properties/transmitter/ciena-waveserver-ptp-modem:frequency/value
  unit: GHz
  type: decimal64
  decimals: 1
power:
  path: /ciena-waveserver-ptp:waveserver-ptps/ptps[ptp-id={ptp}]/properties/transmitter/ciena-waveserver-ptp-modem:power/value
  unit: dBm
  type: decimal64
  decimals: 1
  min: -16 dBm
  max: 4 dBm
switch:
  path: /ciena-waveserver-ptp:waveserver-ptps/ptps[ptp-id={ptp}]/state/admin-state
  enabled: enabled
  disabled: disabled
fine_tuning:
  disable_first: true
  reason: it changes the frequency only of a port that is disabled
metrics:
  ber:
    - /ciena-waveserver-pm:waveserver-pm/modem-performance-instances[instance-name={ptp}-Modem]/current-bin/statistics/pre-fec-bit-error-rate/bit-error-rate/value
    - /ciena-waveserver-pm:waveserver-pm/modem-performance-instances[instance-name={ptp}-Modem]/untimed-bin/statistics/pre-fec-bit-error-rate/bit-error-rate/value
  q:
    - /ciena-waveserver-pm:waveserver-pm/modem-performance-instances[instance-name={ptp}-Modem]/current-bin/statistics/q-factor/q-factor/value
    - /ciena-waveserver-pm:waveserver-pm/modem-performance-instances[instance-name={ptp}-Modem]/untimed-bin/statistics/q-factor/q-factor/value
  uncorrectable_blocks:
    - /ciena-waveserver-pm:waveserver-pm/modem-performance-instances[instance-name={ptp}-Modem]/untimed-bin/statistics/fec-error/uncorrected-block-count/value
    - /ciena-waveserver-pm:waveserver-pm/modem-performance-instances[instance-name={ptp}-Modem]/current-bin/statistics/fec-error/uncorrected-block-count/value
