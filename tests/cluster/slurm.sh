#!/bin/sh
# A sweep, a cancel and a resume on a one-node Slurm without accounting, started from a scratch folder.
# Run it through `make cluster-test`, which gives it a network of its own.
# It needs root, and Debian's slurmctld, slurmd, slurm-client, munge and iproute2.
set -eu
BIN=$1
for program in munged mungekey slurmctld slurmd sbatch ip; do
    command -v $program >/dev/null || { echo "$program is missing: see the top of $0." >&2; exit 2; }
done
[ "$(ip -o link | grep -c 'state UP')" = 0 ] || { echo "Run this through make cluster-test." >&2; exit 2; }

HERE=$(mktemp -d)
DAEMONS=
finish() {
    code=$?
    [ $code = 0 ] || tail -n 15 "$HERE"/*.log
    timeout 10 scancel --user=root 2>/dev/null || true
    for _ in $(seq 20); do # a job that is still ending would outlive its controller
        [ -n "$(timeout 2 squeue --noheader 2>/dev/null)" ] || break
        sleep 1
    done
    kill $DAEMONS 2>/dev/null || true
    sleep 2
    kill -KILL $DAEMONS 2>/dev/null || true
    wait
    rm -rf "$HERE"
    exit $code
}
export SLURM_CONF="$HERE/slurm.conf"
trap finish EXIT
chmod 755 "$HERE"
cd "$HERE"

# Slurm resolves no name until an interface besides loopback has an address.
ip link set lo up
ip link add inner type veth peer name outer
ip address add 192.0.2.1/24 dev inner
ip link set inner up
ip link set outer up

mkdir state spool
cat >slurm.conf <<CONF
ClusterName=test
SlurmctldHost=$(hostname -s)(127.0.0.1)
SlurmUser=root
AuthInfo=socket=$HERE/munge.socket
StateSaveLocation=$HERE/state
SlurmdSpoolDir=$HERE/spool
SlurmctldPidFile=$HERE/slurmctld.pid
SlurmdPidFile=$HERE/slurmd.pid
ProctrackType=proctrack/pgid
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SlurmdParameters=config_overrides
KillWait=2
NodeName=node NodeAddr=127.0.0.1 CPUs=2 RealMemory=8000
PartitionName=all Nodes=node Default=YES State=UP
CONF

within() { # seconds, and then a command that must come true
    left=$1
    shift
    until "$@" >/dev/null 2>&1; do
        [ $((left -= 1)) -gt 0 ] || { echo "Never true: $*" >&2; exit 1; }
        sleep 1
    done
}
mungekey --create --keyfile="$HERE/munge.key"
munged --foreground --force --key-file="$HERE/munge.key" --socket="$HERE/munge.socket" \
    --pid-file="$HERE/munge.pid" --seed-file="$HERE/munge.seed" >munge.log 2>&1 &
DAEMONS=$!
within 10 test -S munge.socket
slurmctld -D >slurmctld.log 2>&1 &
DAEMONS="$DAEMONS $!"
slurmd -D -N node >slurmd.log 2>&1 &
DAEMONS="$DAEMONS $!"
within 60 sh -c 'sinfo --noheader --format=%T | grep -x idle'

SWEEP="run -m problem=linear solver=sig_paper M=256 N=10 seed=0,1"
SLURM=hydra/launcher=submitit_slurm
same() { cut -d, -f1-6 "$1/0/runs.csv" "$1/1/runs.csv" >"$1.csv" && cmp "$1.csv" here.csv; }
"$BIN/sigbsde" $SWEEP hydra.sweep.dir=here >here.log 2>&1
same here

echo "A sweep gives the numbers of a local one, and no word of accounting."
"$BIN/sigbsde" $SWEEP $SLURM hydra.sweep.dir=sweep >sweep.log 2>&1
same sweep
if grep sacct sweep.log; then exit 1; fi

echo "An interruption cancels the queue."
scontrol update PartitionName=all State=DOWN
"$BIN/sigbsde" $SWEEP $SLURM hydra.sweep.dir=cancelled >cancel.log 2>&1 &
COMMAND=$!
within 60 test -f cancelled/submitted.json
kill -TERM $COMMAND
if wait $COMMAND; then exit 1; fi
within 30 sh -c '[ -z "$(squeue --noheader)" ]'
if grep Traceback cancel.log; then exit 1; fi

echo "A resume finishes it."
scontrol update PartitionName=all State=UP
"$BIN/sigbsde" resume cancelled $SLURM >resume.log 2>&1
same cancelled
echo "Passed."
