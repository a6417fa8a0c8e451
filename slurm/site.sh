# The settings of your cluster: the one file here to edit. Every job reads it. Source it yourself
# before sbatch, so that the SBATCH_ variables apply and jobs can be submitted from any folder.

# export SBATCH_ACCOUNT=my-project
# export SBATCH_PARTITION=compute

# The modules with which scripts/setup was run.
# module load petsc python

# What starts the ranks; "-n RANKS" is appended. --wait ends the job if one rank dies.
: "${MPRGP_LAUNCHER:=srun --mpi=pmix --wait=60}" # or mpiexec, or srun --mpi=pmi2 for MPICH

# A job that has been requeued this often stops for good. Its checkpoint stays.
: "${MPRGP_MOST_RESTARTS:=20}"

export MPRGP_HOME=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
: "${MPRGP_VENV:=.venv}" # as for scripts/setup: absolute, or relative to the checkout
