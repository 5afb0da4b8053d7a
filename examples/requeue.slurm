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

rm -f "$results/stopped.txt"
srun firedrake-cutfem run "$case_file" --output "$results" "${mode[@]}" "${@:3}"
status=$?

# The run stopped early, and saved. Its status is 75, but where a site sets KillOnBadExit, Slurm kills
# the other ranks as soon as one has ended, and srun reports that instead.
if [ $status -eq 75 ] || [ -e "$results/stopped.txt" ]; then
    exec scontrol requeue "$SLURM_JOB_ID"
fi
exit $status
