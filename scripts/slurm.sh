#!/usr/bin/env bash
# A one-node Slurm on loopback, for tests. It needs Debian's slurmctld, slurmd, slurm-client and
# munge, keeps all its state in DIR, and leaves any other Slurm on the machine alone.
#
#   scripts/slurm.sh start DIR && export SLURM_CONF=DIR/slurm.conf
#   scripts/slurm.sh stop DIR
set -euo pipefail
PATH=$PATH:/usr/sbin

fail() {
  echo "slurm.sh: $*" >&2
  exit 2
}

[[ $# -eq 2 && $1 =~ ^(start|stop)$ ]] || fail "usage: slurm.sh start|stop DIR"
dir=$(realpath -m -- "$2")
export SLURM_CONF=$dir/slurm.conf

# A process's id and start time. Ids are reused, but the pair is not. Nothing, if it has ended.
identity() {
  local fields
  read -ra fields < <(sed 's/.*) //' "/proc/$1/stat" 2>/dev/null) || return 0
  [[ ${fields[0]} == Z ]] || echo "$1 ${fields[19]}"
}

running() {
  local started
  started=$(cat "$dir/$1.started" 2>/dev/null) || return 1
  [[ -n $started && $(identity "${started% *}") == "$started" ]]
}

ended() { ! running "$1"; }
idle() { [[ $(timeout 5 sinfo --noheader --format=%T 2>/dev/null) == idle ]]; }
no_jobs() { [[ -z $(timeout 5 squeue --noheader 2>/dev/null) ]]; }

within() {
  local deadline=$((SECONDS + $1))
  until "${@:2}"; do
    ((SECONDS < deadline)) || return 1
    sleep 0.2
  done
}

launch() {
  setsid "$@" </dev/null >"$dir/$1.out" 2>&1 &
  identity $! >"$dir/$1.started"
}

stop() {
  # Jobs outlive slurmd, so they go first.
  if running slurmctld && running slurmd; then
    timeout 10 scancel --partition=all 2>/dev/null || true
    within 20 no_jobs || true
  fi
  for daemon in slurmd slurmctld munged; do
    for signal in TERM KILL; do
      running $daemon || break
      kill -$signal "$(cut -d' ' -f1 "$dir/$daemon.started")" 2>/dev/null || true
      within 15 ended $daemon || true
    done
    rm -f "$dir/$daemon.started"
  done
}

configure() {
  local host address ports
  host=$(hostname -s)
  # The daemons listen on whatever the host's name resolves to, not on NodeAddr.
  address=$(getent ahostsv4 "$(hostname)" | awk 'NR == 1 {print $1}') || true
  [[ $address == 127.* ]] ||
    fail "$(hostname) is not a loopback address. Put '127.0.0.1 $(hostname)' first in /etc/hosts."
  read -ra ports < <(python3 -c '
import socket, sys
pair = [socket.create_server((sys.argv[1], 0)) for _ in range(2)]
print(*(server.getsockname()[1] for server in pair))' "$address")

  mkdir -p "$dir/state" "$dir/spool"
  (umask 077 && head -c 128 /dev/urandom >"$dir/munge.key")
  cat >"$SLURM_CONF" <<END
ClusterName=test
SlurmctldHost=$host($address)
SlurmctldPort=${ports[0]}
SlurmdPort=${ports[1]}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
AuthInfo=socket=$dir/munge.socket
SlurmUser=$(id -un)
SlurmdUser=$(id -un)
StateSaveLocation=$dir/state
SlurmdSpoolDir=$dir/spool
SlurmctldPidFile=$dir/slurmctld.pid
SlurmdPidFile=$dir/slurmd.pid
SlurmctldLogFile=$dir/slurmctld.log
SlurmdLogFile=$dir/slurmd.log
JobCompType=jobcomp/filetxt
JobCompLoc=$dir/jobs.log
MailProg=/bin/true
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
DefMemPerCPU=1024
JobAcctGatherType=jobacct_gather/linux
JobAcctGatherFrequency=1
JobAcctGatherParams=OverMemoryKill
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
KillWait=5
ReturnToService=2
NodeName=$host NodeAddr=$address CPUs=$(env -u OMP_NUM_THREADS nproc) \
RealMemory=$(awk '/^MemTotal/ {print int($2 / 1024)}' /proc/meminfo)
PartitionName=all Nodes=ALL Default=YES State=UP
END
}

give_up() {
  tail -n 5 "$dir"/*.out >&2
  fail "$1"
}

start() {
  for program in munged slurmctld slurmd sinfo; do
    command -v $program >/dev/null ||
      fail "$program is missing: apt-get install slurmctld slurmd slurm-client munge"
  done
  [[ $dir =~ ^[[:alnum:]/._-]{1,80}$ ]] ||
    fail "DIR holds sockets, so it must be at most 80 letters, digits and / . _ -"
  if running munged || running slurmctld || running slurmd; then
    fail "a Slurm is already running in $dir"
  fi
  [[ ! -e $dir || -e $dir/munge.key || -z $(ls -A "$dir") ]] || fail "$dir is not empty"
  configure
  trap stop EXIT
  rm -f "$dir/munge.socket"
  launch munged --foreground --force --key-file="$dir/munge.key" --socket="$dir/munge.socket" \
    --pid-file="$dir/munged.pid" --log-file="$dir/munged.log" --seed-file="$dir/munged.seed"
  within 20 test -S "$dir/munge.socket" || give_up "munged did not start"
  launch slurmctld -D -c
  launch slurmd -D -c
  within 90 idle || give_up "the node did not become idle"
  trap - EXIT
  echo "export SLURM_CONF=$SLURM_CONF"
}

"$1"
