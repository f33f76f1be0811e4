#!/usr/bin/env bash
# Merge the realizations that array.sbatch solved. submit-array.sh makes this wait for the array.
#   sbatch [SBATCH OPTIONS] merge.sbatch CASE OUTPUT [the array's PARBLOCH OPTIONS]
#
# Add your site's --account and --partition.
#SBATCH --ntasks=1
#SBATCH --mem-per-cpu=2G
#SBATCH --time=00:20:00
#SBATCH --job-name=parbloch-merge
#SBATCH --output=parbloch-%j.out
set -euo pipefail

# Load here the modules that parbloch was installed with, such as: module load openmpi fftw
# The Python that has parbloch. By default, that of the environment active at submission.
python=${PARBLOCH_PYTHON:-python}

if [ $# -lt 2 ]; then
    echo "usage: sbatch merge.sbatch CASE OUTPUT [PARBLOCH OPTIONS]" >&2
    exit 2
fi
exec "$python" -m parbloch "$1" -o "$2" --merge "${@:3}"
