import json
import runpy

from numpy.testing import assert_allclose

SCRIPT = """
import json
import gymnasium
import numpy as np
from remimo_baselines import make_allocator
from remimo_env import Problem, draw_omega, evaluate, sound

values, sizes = {}, {"users": 2, "user_antennas": 2, "beams": 12}
for name in "ReMimo-v0", "ReMimoSounded-v0", "ReMimoMobile-v0":
    env = gymnasium.make(name, **sizes)
    observation, _ = env.reset(seed=1)
    action = np.linspace(-1, 1, env.action_space.shape[0], dtype=np.float32)
    values[name] = [*observation.tolist(), env.step(action)[1], env.unwrapped.problem.p_max_w]
omega = draw_omega(**sizes, seed=2)
for label, gains, beta in ("usual", omega, 0.5), ("silent", omega * [[[1]], [[0]]], 0.0):
    problem = Problem(gains, 1.0, beta)
    for name in "fast", "mm":
        values[f"{name} {label}"] = evaluate(problem, make_allocator(name)(problem)).re
    values[f"no power {label}"] = evaluate(problem, np.zeros((2, 12))).re
    values[f"sounding {label}"] = [sound(problem, 0.1, count, seed=3).sounding.measured.tolist() for count in (3, 20)]
print(json.dumps(values))
"""


def test_python_gives_what_the_compiled_kernels_give_without_a_warning(tmp_path, python):
    (tmp_path / "script.py").write_text(SCRIPT)
    interpreted = python("-W", "error", "script.py", NUMBA_DISABLE_JIT="1")
    assert interpreted.stderr == ""
    compiled = runpy.run_path(str(tmp_path / "script.py"))["values"]
    for name, value in json.loads(interpreted.stdout).items():
        assert_allclose(value, compiled[name], rtol=1e-6, err_msg=name)
