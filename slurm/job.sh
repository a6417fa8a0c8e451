# What the batch scripts share: starting the ranks, and requeueing before the time limit.
source "$(dirname "${BASH_SOURCE[0]}")/site.sh"
[[ $MPRGP_VENV == /* ]] || MPRGP_VENV=$MPRGP_HOME/$MPRGP_VENV
export PATH=$MPRGP_VENV/bin:$PATH OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 MKL_NUM_THREADS=1

# A requeued job keeps its number, and so finds its files again.
results=${MPRGP_RESULTS:-$SLURM_JOB_NAME-${SLURM_ARRAY_JOB_ID:-$SLURM_JOB_ID}}
mkdir -p "$results" || exit 2

stopped_status=75
unhandled_warning_status=$((128 + $(kill -l USR1)))
warned=false
launcher_pid=
trap 'warned=true; [[ -z $launcher_pid ]] || kill -USR1 "$launcher_pid" 2>/dev/null' USR1
# On scancel or preemption the ranks get their own SIGTERM. Stay until they have saved.
trap 'warned=false' TERM

# launch RANKS COMMAND...: returns the command's exit status, unless the job is requeued.
launch() {
    local status
    if $warned; then requeue; fi
    # In the background, because bash runs no trap while it waits for a foreground command.
    $MPRGP_LAUNCHER -n "$@" &
    launcher_pid=$!
    while kill -0 "$launcher_pid" 2>/dev/null; do wait "$launcher_pid"; done
    wait "$launcher_pid"
    status=$?
    launcher_pid=
    if $warned && ((status == stopped_status || status == unhandled_warning_status)); then
        requeue
    fi
    return "$status"
}

# solve COMMAND OPTIONS...: on all ranks, with a checkpoint and a report unless OPTIONS name them.
solve() {
    local added=()
    [[ " $* " == *" -checkpoint "* ]] || added+=(-checkpoint "$results/checkpoint")
    [[ " $* " == *" -report "* ]] || added+=(-report "$results/report.json")
    launch "${SLURM_NTASKS:-1}" "$@" "${added[@]}"
}

requeue() {
    local job=$SLURM_JOB_ID
    # One task of an array shares its number with the whole array.
    [[ -z ${SLURM_ARRAY_JOB_ID:-} ]] || job=${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID
    if ((${SLURM_RESTART_COUNT:-0} < MPRGP_MOST_RESTARTS)) && scontrol requeue "$job"; then
        echo "The time limit is near: job $job is requeued."
    else
        echo "Job $job was not requeued. To go on, submit it again with MPRGP_RESULTS=$results" >&2
    fi
    exit "$stopped_status"
}
