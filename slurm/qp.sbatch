#!/bin/bash
# A quadratic program. The arguments are those of mprgp-qp.
#   sbatch slurm/qp.sbatch -A A.petsc -b b.petsc -lower 0 -solution x.npy
#SBATCH --job-name=qp --output=%x-%j.out
#SBATCH --ntasks=16 --time=1:00:00
#SBATCH --signal=B:USR1@300 --requeue --open-mode=append
source "${MPRGP_HOME:-.}/slurm/job.sh" || exit 2

solve mprgp-qp "$@"
