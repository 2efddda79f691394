"""Ray's memory monitor kills a task again and again, and the others go on."""

import os
import subprocess
import sys

import psutil

HEADROOM = 1_500_000_000  # for Ray itself, and then some
PROGRAM = f"""
import time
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
    from sbi_ray.fleet.execution.tasks import run_calls

    calls = [Call(hog, (), lambda: "crashed"), Call(abs, (-7,), lambda: "crashed")]
    results = list(run_calls(calls, at_once=1))
print(results)
"""


def test_a_task_that_runs_out_of_memory_is_not_tried_for_ever():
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
    command = [sys.executable, "-c", PROGRAM]
    printed = subprocess.check_output(command, env=os.environ | monitor, text=True, timeout=150)
    assert printed.strip() == "['crashed', 7]"
