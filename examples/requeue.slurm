#!/bin/bash
# Runs a case through as many jobs as it needs:  sbatch requeue.slurm CASE.toml RESULTS
# Activate Firedrake's virtualenv before you submit.
#SBATCH --ntasks=16
#SBATCH --time=04:00:00
#SBATCH --signal=USR1@600
#SBATCH --requeue
#SBATCH --open-mode=append

case_file=$1 results=$2
export OMP_NUM_THREADS=1

# A job that was killed before its first checkpoint has nothing to continue from, and starts again.
mode=()
if compgen -G "$results/checkpoints/step_*.h5" > /dev/null; then
    mode=(--restart)
elif [ "${SLURM_RESTART_COUNT:-0}" -gt 0 ]; then
    mode=(--overwrite)
fi

srun firedrake-cutfem run "$case_file" --output "$results" "${mode[@]}" "${@:3}"
status=$?

# 75: stopped early, and saved.
if [ $status -eq 75 ]; then
    exec scontrol requeue "$SLURM_JOB_ID"
fi
exit $status
