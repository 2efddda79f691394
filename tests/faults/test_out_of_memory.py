"""Ray's memory monitor kills a task again and again, and the others go on."""

import os
import subprocess
import sys

import psutil
import pytest

HEADROOM = 1_500_000_000  # for Ray itself, and then some
PROGRAM = f"""
import sys, time
from sbi_ray.fleet.execution import cluster
from sbi_ray.fleet.planning.calls import Call

def hog():
    held = []
    for _ in range(40):
        held.append(b"x" * ({HEADROOM} // 20))
        time.sleep(0.05)
    time.sleep(30)
    return "survived"

with cluster.connect(None, 1):
    from sbi_ray.fleet.execution.pool import Pool
    from sbi_ray.fleet.execution.tasks import run_calls

    calls = [Call(hog, (), lambda: "crashed"), Call(abs, (-7,), lambda: "crashed")]
    results = list((run_calls if sys.argv[1] == "tasks" else Pool().run)(calls, 1))
print(results)
"""


@pytest.mark.parametrize("way", ["tasks", "actors"])
def test_a_call_that_runs_out_of_memory_is_not_tried_for_ever(way):
    from ray._common.utils import get_system_memory
    from ray._private.utils import get_used_memory

    total = get_system_memory()
    used = (
        get_used_memory() if total < psutil.virtual_memory().total else psutil.virtual_memory().used
    )
    monitor = {
        "RAY_memory_usage_threshold": str(min((used + HEADROOM) / total, 0.9)),
        "RAY_memory_monitor_refresh_ms": "100",
    }
    command = [sys.executable, "-c", PROGRAM, way]
    printed = subprocess.check_output(command, env=os.environ | monitor, text=True, timeout=150)
    assert printed.strip() == "['crashed', 7]"
