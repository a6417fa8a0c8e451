#!/bin/bash
# Strong scaling: one command on 1, 2, 4, ... ranks, up to the job's size, and then a table.
# MPRGP_RANKS="64 128 256" names other counts.
#   sbatch --ntasks=64 --exclusive slurm/scaling.sbatch mprgp-qp -gallery obstacle3d -n 200
#SBATCH --job-name=scaling --output=%x-%j.out
#SBATCH --ntasks=16 --time=2:00:00
#SBATCH --signal=B:USR1@300 --requeue --open-mode=append
source "${MPRGP_HOME:-.}/slurm/job.sh" || exit 2

if (($# == 0)); then
    echo "scaling.sbatch needs a command, such as: mprgp-qp -gallery obstacle3d -n 200" >&2
    exit 2
fi
counts=()
for ((ranks = 1; ranks < SLURM_NTASKS; ranks *= 2)); do counts+=("$ranks"); done
reports=()
for ranks in ${MPRGP_RANKS:-${counts[*]} $SLURM_NTASKS}; do
    reports+=("$results/ranks-$ranks.json")
    # No checkpoint, which would falsify the time: a run that is cut short starts again.
    [[ -e ${reports[-1]} ]] || launch "$ranks" "$@" -report "${reports[-1]}" || exit
done
python "$MPRGP_HOME/slurm/scaling_table.py" "${reports[@]}" | tee "$results/scaling.md"
