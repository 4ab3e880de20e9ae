# Junos fine-tunes through OpenConfig alone. For a port that is set by `wavelength`, see
# junos-native. A channel is a name such as FPC0:PIC1:PORT8:Xcvr0:OCH1.
version: 2
title: Junos, through OpenConfig
extends: openconfig
recognised_by: [junos-*, jnx-*, http://xml.juniper.net/*, http://yang.juniper.net/*]
# It has no logical channels.
switch: none
netconf: {handler: junos, commit_comment: junos}
