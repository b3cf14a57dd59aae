import importlib
import shutil
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
from numpy.testing import assert_allclose

from remimo_baselines import benchmark, make_allocator, problem_set
from remimo_baselines.evaluation.running.entries import resolve_entries
from remimo_baselines.evaluation.running.lineup import default_allocators

ANSWER = "    return np.full((3, 12), config.PART * problem.p_max_w / 36)\n"
MODELS = {
    "at the top": f"import numpy as np, config\ndef f(problem):\n{ANSWER}",
    "when called": f"import numpy as np\ndef f(problem):\n    import config\n{ANSWER}",
    "in a package": f"import numpy as np\nfrom parts import config\ndef f(problem):\n{ANSWER}",
    "by a path": "import sys, os, numpy as np\nsys.path.insert(0, os.path.dirname(__file__) + '/parts')\n"
    f"import settings as config\ndef f(problem):\n{ANSWER}",
}


@pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
def test_two_experiments_each_import_their_own_neighbours(small, write, monkeypatch, model):
    write("config.py", "PART = 0.125")
    monkeypatch.syspath_prepend(".")
    monkeypatch.setitem(sys.modules, "config", None)
    del sys.modules["config"]
    callers = importlib.import_module("config")
    for folder, part in ("one", 1), ("two", 0.5):
        write(f"{folder}/model.py", model)
        write(f"{folder}/colorsys.py", "raise ImportError('The standard library comes first.')")
        for name in "config", "parts/config", "parts/settings":
            write(f"{folder}/{name}.py", f"import colorsys\nPART = {part}")
    rows = benchmark(["one/model.py:f", "two/model.py:f"], small(drops=1, p_max_dbm=30)).rows
    assert_allclose([row.transmit_power_w for row in rows], [1, 0.5])
    assert sys.modules["config"] is callers


@pytest.mark.parametrize("entry", ["{}/src/model.py:f", "{}.src.model:f"])
def test_two_experiments_each_import_from_the_path_that_they_add(small, write, entry):
    for folder, part in ("one", 1), ("two", 0.5):
        added = "import sys, os\nsys.path.append(os.path.dirname(__file__) + '/..')\n"
        write(f"{folder}/src/model.py", added + MODELS["at the top"])
        write(f"{folder}/config.py", f"PART = {part}")
    rows = benchmark(map(entry.format, ("one", "two")), small(drops=1, p_max_dbm=30)).rows
    assert_allclose([row.transmit_power_w for row in rows], [1, 0.5])


def test_a_file_is_the_module_that_its_neighbours_import(small, write):
    write("helper.py", "def part():\n    import model\n    return model.PARTS.pop()")
    answer = "def f(problem):\n    PARTS.append(0.5)\n    return np.full((3, 12), helper.part() / 36)"
    for name in "model", "model-2", "json":
        write(f"{name}.py", f"import numpy as np, helper\nPARTS = [1.0] * 9\n{answer}")
    rows = benchmark(["model.py:f", "model-2.py:f", "json.py:f"], small(drops=1, p_max_dbm=30)).rows
    assert_allclose([row.transmit_power_w for row in rows], [0.5, 1, 1])


def test_one_job_takes_a_module_as_the_caller_has_set_it_up_but_no_namesake(small, write, monkeypatch):
    for folder, part in ("one", 1), ("two", 0.25):
        write(f"{folder}/tuned.py", f"import numpy as np\nPART = {part}\nf = lambda _: np.full((3, 12), PART / 36)")
    monkeypatch.chdir("one")
    monkeypatch.syspath_prepend(".")
    monkeypatch.setitem(sys.modules, "tuned", None)
    del sys.modules["tuned"]
    importlib.import_module("tuned").PART = 0.5
    for folder, watts in (".", 0.5), ("../two", 0.25):
        monkeypatch.chdir(folder)
        assert_allclose(benchmark("tuned:f", small(drops=1, p_max_dbm=30)).rows[0].transmit_power_w, watts)


def test_a_module_that_is_not_on_disk_is_an_entry_too(small, flat, monkeypatch):
    monkeypatch.setitem(sys.modules, "notebook_cell", SimpleNamespace(f=flat))
    monkeypatch.setattr(sys.modules["__main__"], "f", flat, raising=False)
    rows = benchmark(["notebook_cell:f", "__main__:f"], small(drops=1, p_max_dbm=30)).rows
    assert_allclose([row.transmit_power_w for row in rows], [1, 1])


def test_text_names_entries_and_sets_options():
    listed = resolve_entries(["best:effort=3", "plain=mm:safeguard=false,max-iterations=7,objective=ee", "x=fast"])
    assert [each.name for each in listed] == ["best:effort=3", "plain", "x"]
    assert [each.load()[0] for each in listed] == [
        make_allocator("best", effort=3),
        make_allocator("mm", safeguard=False, max_iterations=7, objective="ee"),
        make_allocator("fast"),
    ]


def test_a_path_may_hold_the_notations_characters(small, write):
    sends = "import numpy as np\ndef {}(problem): return np.full((3, 12), {} / 360)\n".format
    write("lr=0.1,n=2/model.py", sends("f", 1) + sends("g", 2))
    write("seed=1/model.py", sends("f", 3))
    entries = ["lr=0.1,n=2/model.py:f", "a=lr=0.1,n=2/model.py:g", "b=seed=1/model.py:f,seed=1/model.py:f"]
    rows = benchmark(entries, small(drops=1, p_max_dbm=30)).rows
    found = [(row.allocator[:2], round(10 * row.transmit_power_w)) for row in rows]
    assert found == [("lr", 1), ("a", 2), ("b", 3), ("b", 3)]


def test_a_name_of_both_an_agent_and_a_built_in_is_refused_with_a_way_to_say_each(small, write, data, scores):
    problems = small(drops=1)
    agent = data / "release-1.0.0" / "ppo"
    mine, shipped = (scores(benchmark({"x": each}, problems)) for each in (agent, "reinforce"))
    shutil.copytree(agent, "reinforce")
    write("greedy/notes.txt", "This folder is no agent.")
    with pytest.raises(ValueError, match=r"write \./reinforce for yours, or builtin:reinforce for"):
        benchmark(["greedy", "x=reinforce"], problems)
    for entry, expected in ({"x": Path("reinforce")}, mine), ("x=./reinforce", mine), ("x=builtin:reinforce", shipped):
        assert scores(benchmark(entry, problems)) == expected
    leaderboard = benchmark(problems=problems).by_allocator["reinforce"]
    assert [row.re for row in leaderboard] == [row.re for row in shipped] != [row.re for row in mine]
    with pytest.raises(FileNotFoundError):
        benchmark(Path("fast"), problems)


@pytest.mark.parametrize("name", ["sb3-ppo", "compact-ppo", "compact-sac", "qos"])
def test_no_agents_folder_wins_over_a_built_in(small, write, data, name):
    shutil.copytree(data / "release-1.0.0" / "compact-ppo", name)
    with pytest.raises(ValueError, match=rf"write \./{name} for yours"):
        benchmark(name, small(drops=1))


@pytest.mark.parametrize("text", ["ppo", "builtin:ppo", "x=ppo", "ppo:seed=1", "look-ahead:allocator=ppo"])
def test_the_error_for_ppo_names_what_may_be_meant(small, write, text):
    with pytest.raises(ValueError, match=r"use reinforce .* or sb3-ppo"):
        benchmark(text, small(drops=1))


def test_only_routes_have_look_ahead_with_reversion_by_default(small):
    routes = problem_set("munich", steps=2, drops=1)
    for problems in routes, problem_set("paris-mobile-v1"):
        assert default_allocators(problems, None, None)["look-ahead:reversion=0.75"]
    for problems in small(steps=2), problem_set("mobile-v1"), problem_set("munich-v1"):
        assert "reversion" not in str(default_allocators(problems, None, None))


def test_a_file_that_raises_on_import_is_named_with_the_line(small, write):
    write("model.py", "import json\nimport config")
    write("config.py", "import json\n\njson.loads('')")
    with pytest.raises(ValueError, match=r"model.py:f: JSONDecodeError: .*config.py, line 3\)$"):
        benchmark("model.py:f", small(drops=1))


def test_several_training_seeds_are_one_entry(small, scores):
    problems, seeds = small(drops=4), [f"random:seed={seed}" for seed in range(3)]
    together, apart = benchmark({"mine": seeds}, problems), benchmark(seeds, problems)
    each = [apart.summary[name]["share_of_mm"]["mean"] for name in seeds]
    assert_allclose(together.summary["mine"]["share_of_mm_by_training_seed"], each)
    assert_allclose(together.summary["mine"]["share_of_mm"]["mean"], sum(each) / 3)
    assert "8 problems" in together.headline and "3 training seeds" in together.tables()[0].note
    assert scores(benchmark(f"mine={','.join(seeds)}", problems)) == scores(together)


def test_a_saved_network_is_told_how_to_enter(small, write):
    torch = pytest.importorskip("torch")
    torch.save(torch.nn.Linear(1, 1).state_dict(), "net.pt")
    with pytest.raises(ValueError, match=r"a PyTorch file.*-a entry\.py:function"):
        benchmark("net.pt", small(drops=1))


def test_a_saved_model_scores_as_the_loaded_one_does(small, write, data, scores):
    model = data / "release-1.0.0" / "mlp.zip"
    loaded = pytest.importorskip("stable_baselines3").PPO.load(model, device="cpu")
    expected = scores(benchmark({"x": loaded}, small(drops=1, beams=8)))
    assert scores(benchmark({"x": model}, small(drops=1, beams=8))) == expected and not expected[0].failure
    write("entry.py", f"from stable_baselines3 import PPO\nmodel = PPO.load({str(model)!r}, device='cpu')")
    assert scores(benchmark("x=entry.py:model", small(drops=1, beams=8))) == expected
