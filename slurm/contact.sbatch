#!/bin/bash
# A contact case. The arguments are those of mprgp-contact solve.
#   sbatch slurm/contact.sbatch case.toml -output part.vtu
#SBATCH --job-name=contact --output=%x-%j.out
#SBATCH --ntasks=16 --time=2:00:00
#SBATCH --signal=B:USR1@300 --requeue --open-mode=append
source "${MPRGP_HOME:-.}/slurm/job.sh" || exit 2

solve mprgp-contact solve "$@"
