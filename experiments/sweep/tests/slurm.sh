#!/usr/bin/env bash
# Sweeps real guests through a private Slurm of one node, which listens only on loopback.
# Usage: slurm.sh [TOLEO [MODE]], by default target/release/toleo in the mode toleo.
set -euo pipefail

toleo=$(realpath "${1:-$(dirname "$0")/../../../target/release/toleo}")
mode=${2:-toleo}
PATH=$PATH:/usr/sbin
root=$(mktemp -d)
daemons=()
sweeper=
checks=0

# No setting of the user's may lead to another cluster.
unset "${!SLURM_@}" "${!SBATCH_@}" "${!SQUEUE_@}" "${!SCANCEL_@}" "${!SINFO_@}"
export SLURM_CONF=$root/slurm.conf

# Waits up to two minutes for a command to succeed.
await() {
    local deadline=$((SECONDS + 120))
    until "$@" 2>/dev/null; do
        ((SECONDS < deadline)) || { echo "timed out waiting for: $*" >&2 && return 1; }
        sleep 0.2
    done
}

queue_is_empty() { [ -z "$(squeue --noheader)" ]; }
node_is_idle() { [ "$(sinfo --noheader --format=%t)" = idle ]; }
is_running() { [ -n "$(squeue --noheader --states=running)" ]; }

finish() {
    local code=$? index
    set +e
    [ -z "$sweeper" ] || kill -KILL "$sweeper"
    ((${#daemons[@]} < 3)) || { scancel --me && await queue_is_empty; }
    for ((index = ${#daemons[@]} - 1; index >= 0; index--)); do
        kill "${daemons[index]}" && wait "${daemons[index]}"
    done
    ((code == 0)) || find "$root" -name '*.log' -exec tail -v -n 12 {} + >&2
    rm -rf "$root"
    echo "slurm: $checks passed, $((code != 0)) failed"
}
trap finish EXIT

check() {
    "${@:2}" || { echo "FAILED: $1" >&2 && exit 1; }
    echo "ok: $1"
    checks=$((checks + 1))
}

# The addresses that listen on a port, as the kernel writes them.
listeners() {
    cat /proc/net/tcp* | awk -v port="$(printf %04X "$1")" \
        '$4 == "0A" && split($2, at, ":") && at[2] == port { print at[1] }'
}

# Slurm binds to the address of the host's name, so its daemons get localhost as that name.
start_daemon() {
    local as_user=()
    [ "$(id -u)" = 0 ] || as_user=(--map-current-user --keep-caps)
    unshare "${as_user[@]}" --uts \
        sh -c 'hostname localhost && exec "$@"' - "$@" \
        >"$root/$1.log" 2>&1 &
    daemons+=($!)
}

start_cluster() {
    port=$((20000 + RANDOM % 10000))
    while [ -n "$(listeners "$port")$(listeners $((port + 1)))" ]; do port=$((port + 2)); done
    mkdir "$root/state" "$root/spool"
    cat >"$SLURM_CONF" <<END
ClusterName=toleo
SlurmctldHost=localhost(127.0.0.1)
SlurmctldPort=$port
SlurmdPort=$((port + 1))
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=$(id -un)
SlurmdUser=$(id -un)
AuthInfo=socket=$root/munge.socket
StateSaveLocation=$root/state
SlurmdSpoolDir=$root/spool
SlurmctldPidFile=$root/slurmctld.pid
SlurmdPidFile=$root/slurmd.pid
MailProg=/bin/true
MpiDefault=none
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
MaxArraySize=8
NodeName=localhost NodeAddr=127.0.0.1 CPUs=2
PartitionName=test Nodes=localhost Default=YES
END
    mungekey --create --keyfile="$root/munge.key"
    # --force accepts a socket that other users cannot reach.
    start_daemon munged --foreground --force --key-file="$root/munge.key" \
        --socket="$root/munge.socket" --pid-file="$root/munged.pid" --seed-file="$root/munge.seed"
    await test -S "$root/munge.socket"
    start_daemon slurmctld -D
    start_daemon slurmd -D -N localhost
    await node_is_idle
}

# Succeeds if a sweep exits with the first argument. Its messages are in sweep.log.
sweep() {
    local code=0
    timeout 900 "$toleo" sweep --slurm "${@:2}" 2>"$root/sweep.log" || code=$?
    cat "$root/sweep.log"
    [ "$code" = "$1" ]
}

said() { grep -qF -- "$1" "$root/sweep.log"; }
stamps() { stat -c '%i %y' "$out"/{plain,a_}*.json; }

# Starts a guest that never ends in a folder of this name, with the variables that follow.
start_endless() {
    env "${@:2}" "$toleo" sweep --slurm endless.toml --output "$1" 2>"$root/sweep.log" &
    sweeper=$!
    await is_running
    await said 'submitted as'
}

sweeper_exits_with() {
    local code=0
    wait "$sweeper" || code=$?
    sweeper=
    [ "$code" = "$1" ]
}

start_cluster
check "Slurm listens only on loopback" \
    [ "$(listeners "$port") $(listeners $((port + 1)))" = "0100007F 0100007F" ]

mkdir "$root/it's 100%j \$HOME" && cd "$root/it's 100%j \$HOME"
out=$PWD/'out "%a" *'
cat >grid.toml <<END
[options]
mode = "$mode"
memory = "256M"
timeout = 300
END
cp grid.toml endless.toml
cat >>grid.toml <<'END'
[[workload]]
name = "plain"
command = ["true"]
[[workload]]
name = "a 'b' \"c\" %j $(touch ran)"
command = ["printf", "[%s]", "a b", "$HOME `id` %a 'q'", "x\r\n#SBATCH --bad"]
[[workload]]
name = "needs-file"
command = "test -e file || exit 3"
END
printf '%s\n' '[[workload]]' 'name = "endless"' 'command = "sleep 1000"' >>endless.toml

check "a sweep with a failing case exits with 1" sweep 1 grid.toml --output "$out" --jobs 2
check "it names the case" said 'failed: needs-file (exit code 3)'
check "the others pass" said '2 passed, 1 failed, 0 done before'
check "the failure has its stats" grep -q '"exit_code": 3' "$out"/needs-file.*.failed.json
check "words reach the guest as they are" grep -qF "[a b][\$HOME \`id\` %a 'q'][x" "$out"/a_*.log
check "a label stays text" grep -qF "%j \$(touch ran)" "$out"/a_*.json
check "Slurm's log is in the folder" test -e "$out/.sweep/slurm.log"

before=$(stamps)
touch file
check "a rerun passes" sweep 0 grid.toml --output "$out"
check "it runs only what is missing" said '1 passed, 0 failed, 2 done before'
check "earlier results stay" [ "$(stamps)" = "$before" ]
echo 999 >"$out/.sweep/job"
check "a third run passes, after a job that Slurm has forgotten" sweep 0 grid.toml --output "$out"
check "it submits nothing" [ "$(grep -c submitted "$root/sweep.log")" = 0 ]
check "report reads the folder" "$toleo" report "$out" --csv runs.csv
check "it finds three good runs" [ "$(grep -c ',exited,0,' runs.csv)" = 3 ]

{ echo 'seeds = [1, 2, 3]' && cat grid.toml; } >large.toml
check "too large an array is refused" sweep 125 large.toml --output large
check "with the remedy" said 'MaxArraySize'

start_endless 'back\slash%j' SBATCH_WAIT=1 SCANCEL_NAME=other SCANCEL_INTERACTIVE=true SQUEUE_USERS=nobody
kill -TERM "$sweeper"
check "a signal ends the sweep" sweeper_exits_with 143
check "and its job" queue_is_empty
check "and leaves no result" [ -z "$(find 'back\slash%j' -name '*.json')" ]
check "a backslash stays text too" test -e 'back\slash%j/.sweep/slurm.log'

start_endless cancelled
scancel --me
check "a job that is cancelled from outside fails" sweeper_exits_with 1

start_endless orphaned
kill -KILL "$sweeper"
check "a sweep can be killed" sweeper_exits_with 137
check "its job keeps the folder" sweep 2 endless.toml --output orphaned
check "and the next sweep says so" said 'is still working in this folder'
job=$(squeue --noheader --format=%F)
scontrol requeuehold "$job"
check "a job that is requeued and held keeps it too" sweep 2 endless.toml --output orphaned
scancel "$job"
await queue_is_empty
echo '0x1000 W' >trace
printf '%s\n' '[[workload]]' 'name = "trace"' 'trace = "trace"' >trace.toml
check "a cancelled one frees it" sweep 0 trace.toml --output orphaned --sbatch-arg=--quiet
