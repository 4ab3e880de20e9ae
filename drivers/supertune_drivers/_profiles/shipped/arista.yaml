# EOS keeps OpenConfig's frequency, power and quality. A channel is a name such as
# Ethernet1-Optical0.
version: 2
title: Arista EOS
extends: openconfig
recognised_by: arista-*
# Its logical channels have no admin-state.
switch: none
