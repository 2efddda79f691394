import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import sbi_ray

SEED_STREAMS = """
import numpy as np
from sbi_ray.numerics import compilation
from sbi_ray.numerics import streams
streams.uniforms(streams.open_streams(streams.stream_key()[None], np.zeros(1, int)))
kernel = streams._fill_uniforms.dispatcher
print(sum(kernel.stats.cache_misses.values()), compilation.cache_folder())
if kernel.stats.cache_misses:
    print(*kernel.inspect_llvm().values())
"""


def start_in_a_copy(folder, **environment):
    ignored = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(sbi_ray.__file__).parent, folder / "sbi_ray", ignore=ignored)
    command, environment = [sys.executable, "-B", "-c", SEED_STREAMS], os.environ | environment
    return subprocess.Popen(command, cwd=folder, env=environment, stdout=subprocess.PIPE, text=True)


def test_copies_that_start_together_compile_once_and_to_vector_code(tmp_path):
    cache = str(tmp_path / "cache")
    started = [start_in_a_copy(tmp_path / job, NUMBA_CACHE_DIR=cache) for job in ("one", "two")]
    loaded, compiled = sorted(process.communicate()[0] for process in started)
    assert (loaded[0], compiled[0]) == ("0", "1")
    assert re.search(r"xor <32 x i32>", compiled)
    assert not list(tmp_path.glob("*/sbi_ray/**/__pycache__"))


def test_without_a_writable_home_the_cache_is_temporary(tmp_path):
    nowhere = dict.fromkeys(["NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "HOME"], os.devnull)
    printed = start_in_a_copy(tmp_path / "job", TMPDIR=str(tmp_path), **nowhere).communicate()[0]
    assert Path(printed.split()[1]).parent.parent == tmp_path
