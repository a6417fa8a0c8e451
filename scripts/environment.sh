# Sourced by the scripts: lets MPI start any number of ranks on one machine, as any user.
export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1
export OMPI_MCA_rmaps_base_oversubscribe=1                     # Open MPI 4
export PRTE_MCA_rmaps_default_mapping_policy=:oversubscribe    # Open MPI 5
export OMPI_MCA_hwloc_base_binding_policy=none
export OMPI_MCA_mpi_yield_when_idle=1                          # waiting ranks give up their core
export MPIR_CVAR_ENABLE_HEAVY_YIELD=1                          # the same for MPICH
export OMPI_MCA_pml=ob1 OMPI_MCA_btl=self,vader                # no search for network hardware
export OMPI_MCA_ess_singleton_isolated=1
export OPENBLAS_NUM_THREADS=1 OMP_NUM_THREADS=1
