#!/usr/bin/env bash
# Solve one realization in each task of a job array; a task requeues itself near its time limit.
# submit-array.sh submits this together with merge.sbatch. Alone, as for realizations 3 and 7:
#   sbatch --array=3,7 [SBATCH OPTIONS] array.sbatch CASE OUTPUT [PARBLOCH OPTIONS]
#
# Adapt the first four lines, which are for one task, and add your site's --account and --partition.
#SBATCH --nodes=1
#SBATCH --ntasks-per-node=4
#SBATCH --mem-per-cpu=2G
#SBATCH --time=01:00:00
#SBATCH --job-name=parbloch
#SBATCH --output=parbloch-%A_%a.out
# Warn this shell (B:) two minutes before the limit, and keep one log over all requeues.
#SBATCH --signal=B:USR1@120
#SBATCH --requeue
#SBATCH --open-mode=append
set -euo pipefail

# Load here the modules that parbloch was installed with, such as: module load openmpi fftw
# The Python that has parbloch. By default, that of the environment active at submission.
python=${PARBLOCH_PYTHON:-python}
# --mpi must match mpi4py's MPI: pmix for Open MPI, usually pmi2 for MPICH and Intel MPI
# (srun --mpi=list shows what the site has). That MPI's own mpirun will also do.
read -ra launcher <<< "${PARBLOCH_LAUNCHER:-srun --mpi=pmix}"
# A wave vector that outlasts the time limit would otherwise be requeued for ever.
max_requeues=${PARBLOCH_MAX_REQUEUES:-20}

if [ $# -lt 2 ] || [ -z "${SLURM_ARRAY_TASK_ID:-}" ]; then
    echo "usage: sbatch --array=0-LAST array.sbatch CASE OUTPUT [PARBLOCH OPTIONS]" >&2
    exit 2
fi
for argument in "$@"; do
    if [ "$argument" = --overwrite ]; then
        echo "--overwrite would discard the finished work at every requeue; leave it out" >&2
        exit 2
    fi
done

# srun's --kill-on-bad-exit: without it, the other ranks may wait for a dead one until the limit.
export SLURM_KILL_BAD_EXIT=1

# SLURM ends the ranks of a requeued job with SIGTERM. Finished wave vectors are on disk already.
requeue() {
    warned=true
    if [ "${SLURM_RESTART_COUNT:-0}" -ge "$max_requeues" ]; then
        echo "time is nearly up after $max_requeues requeues; submit again to resume"
    else
        echo "time is nearly up; requeueing"
        # One task's SLURM_JOB_ID is also the array's, and would requeue every task.
        scontrol requeue "${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID" ||
            echo "not requeued; submit again to resume"
    fi
}
trap requeue USR1

# In the background, since bash runs no trap while a foreground command lasts.
"${launcher[@]}" "$python" -m parbloch "$1" -o "$2" --realization "$SLURM_ARRAY_TASK_ID" "${@:3}" &
ranks=$!
warned=true
while $warned; do # the warning interrupts the wait
    warned=false status=0
    wait "$ranks" || status=$?
done
exit "$status"
