#!/usr/bin/env bash
# Submit a job array with a task for each realization of a case, and the job that merges them.
#   bash submit-array.sh CASE OUTPUT [--set KEY.PATH=VALUE ...]
# Resources are set in array.sbatch and merge.sbatch, or by variables such as SBATCH_PARTITION.
set -euo pipefail

# The Python that has parbloch. By default, that of the active environment.
python=${PARBLOCH_PYTHON:-python}
here=$(dirname "$0")

if [ $# -lt 2 ]; then
    echo "usage: bash submit-array.sh CASE OUTPUT [--set KEY.PATH=VALUE ...]" >&2
    exit 2
fi

# Read the number of realizations from the case. parbloch --check is not used for this, since it
# would start MPI, and would refuse a case that does not fit in the login node's memory.
count=$("$python" - "$1" "${@:3}" <<'PYTHON'
import sys

from parbloch.cli.arguments import parse
from parbloch.case import load_case
from parbloch.errors import InputError

try:
    arguments = parse(sys.argv[1:])
    case = load_case(arguments.case, arguments.set)
    if arguments.overwrite:
        raise InputError("--overwrite would discard the finished work at every requeue.")
    if case.realizations is None:
        raise case.error("realizations", "a job array needs a case with realizations.")
except InputError as error:
    print(f"parbloch: error: {error}", file=sys.stderr)
    sys.exit(2)
print(case.realizations)
PYTHON
)

array=$(sbatch --parsable --array="0-$((count - 1))" "$here/array.sbatch" "$@")
array=${array%%;*} # a site with several clusters appends the name of one
echo "job $array solves $count realizations"
# With afterany, the merge runs even if a task has failed, and names the missing realizations.
# With afterok, it would stay in the queue.
merge=$(sbatch --parsable --dependency="afterany:$array" "$here/merge.sbatch" "$@")
echo "job ${merge%%;*} merges them"
