"""Run one of the other programs, in the environment that setup-peers makes."""

import json
import os
import subprocess
from pathlib import Path

import numpy as np

HERE = Path(__file__).resolve().parent
PYTHON = HERE.parents[1] / "build/peers/bin/python"


def run_peer(script: str, *arguments: str, job: dict | None = None) -> tuple[float, np.ndarray]:
    """The seconds and the values on the script's last line. It gets `job` as JSON on its input."""
    # CHOLMOD starts threads whatever OMP_NUM_THREADS says.
    environment = os.environ | {"OMP_THREAD_LIMIT": "1"}
    printed = subprocess.check_output(
        [PYTHON, HERE / script, *arguments], input=json.dumps(job), text=True, env=environment
    )
    seconds, values = json.loads(printed.splitlines()[-1])
    return seconds, np.array(values)
