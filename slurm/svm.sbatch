#!/bin/bash
# Training a linear SVM. The arguments are those of mprgp-svm train.
#   sbatch slurm/svm.sbatch -data train.txt -model model.json
#SBATCH --job-name=svm --output=%x-%j.out
#SBATCH --ntasks=16 --time=1:00:00
#SBATCH --signal=B:USR1@300 --requeue --open-mode=append
source "${MPRGP_HOME:-.}/slurm/job.sh" || exit 2

solve mprgp-svm train "$@"
