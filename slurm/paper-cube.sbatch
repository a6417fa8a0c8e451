#!/bin/bash
# The paper's cube: 1,000 subdomains and 81,812,703 unknowns. Arguments change or add options.
#   sbatch slurm/paper-cube.sbatch -mprgp_expansion gfgr-opt -mprgp_alpha 1.6
#SBATCH --job-name=paper-cube --output=%x-%j.out
#SBATCH --ntasks=2 --mem-per-cpu=11G --time=1:00:00
#SBATCH --signal=B:USR1@600 --requeue --open-mode=append
source "${MPRGP_HOME:-.}/slurm/job.sh" || exit 2

solve mprgp-contact cube -subdomains 10,10,10 -elements 30,30,30 "$@"
