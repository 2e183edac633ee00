#!/bin/sh
# Runs an unchanged `mn` against the controller, as process 1 of new namespaces.
# usage: stock_mininet.sh FOLDER CONTROLLER
set -eu
[ $$ = 1 ]
export OVS_RUNDIR="$1" OVS_LOGDIR="$1" OVS_DBDIR="$1" OVS_SYSCONFDIR="$1"
cd "$1"

# Mininet would raise sysctls of the whole machine, and after an error delete files in /tmp.
mount -o bind,ro /proc/sys /proc/sys
mount -t sysfs sysfs /sys
echo 'from mininet.net import Mininet; Mininet.inited = True; cleanup = lambda: None' >quiet.py
ip link set lo up

ovsdb-tool create conf.db
ovsdb-server conf.db --remote="punix:$1/db.sock" --pidfile --detach -vsyslog:off
ovs-vsctl --no-wait init
ovs-vswitchd --disable-system --pidfile --detach -vsyslog:off
"$2" --run-dir "$1/run" --app hop_by_hop &
until [ -S run/api.sock ]; do sleep 0.05; done

mn --custom quiet.py --controller remote --switch ovs,datapath=user,protocols=OpenFlow13 \
    --topo torus,3,3 --test pingall
