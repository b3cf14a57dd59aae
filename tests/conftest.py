import importlib.util
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import settings

from remimo_env import Problem, draw_omega

# The first example of a property may have to compile, so there is no deadline.
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")

# Some tests press Ctrl-C, which a shell's background job would ignore.
signal.signal(signal.SIGINT, signal.default_int_handler)

ROOT = Path(__file__).parent.parent


@pytest.fixture(scope="session")
def root():
    return ROOT


@pytest.fixture(scope="session")
def data():
    return ROOT / "tests" / "data"


@pytest.fixture(scope="session")
def pose():
    """Make a problem from a seed and a budget."""

    def make(seed=0, dbm=35, beta=0.5, sizes=(8, 4, 128), scenario="suburban-macro"):
        return Problem(draw_omega(scenario, *sizes, seed=seed), 10 ** (dbm / 10 - 3), beta)

    return make


@pytest.fixture
def ray_tracer():
    """The environment variables that Sionna RT needs on a CPU."""
    if importlib.util.find_spec("mitsuba") is None:
        pytest.skip("sionna-rt is not installed")
    library = os.environ.get("DRJIT_LIBLLVM_PATH") or next(Path("/usr/lib").glob("*/libLLVM-19.so"), None)
    if not library:
        pytest.skip("Sionna RT needs LLVM: install Debian's libllvm19, or name such a library in DRJIT_LIBLLVM_PATH")
    return {"DRJIT_LIBLLVM_PATH": str(library)}


@pytest.fixture
def python(tmp_path):
    """Run Python in a new process, in an empty folder, and return what it printed."""

    def run(*arguments, **variables):
        done = subprocess.run(
            [sys.executable, *map(str, arguments)],
            cwd=tmp_path,
            env=os.environ | variables,
            capture_output=True,
            text=True,
            timeout=500,
        )
        assert done.returncode == 0, done.stderr
        return done

    return run
