import ast
import doctest
import sys
from graphlib import TopologicalSorter

import remimo_baselines
import remimo_env

# Each layer may import those before it.
LAYERS = [
    *(f"remimo_env.{name}" for name in ("runtime", "model", "channels", "envs", "sb3")),
    *(f"remimo_baselines.{name}" for name in ("generators", "allocators", "proof", "output", "wrappers", "policies")),
    *(
        f"remimo_baselines.evaluation.{name}"
        for name in ("problems", "running", "storage", "statistics", "report", "benchmark", "sweeps")
    ),
    *(f"remimo_baselines.evaluation.{name}" for name in ("hindsight", "freeze")),
    *(f"remimo_baselines.{name}" for name in ("training", "rl", "figures", "cli")),
]


def test_importing_loads_nothing_heavy(python):
    loaded = python("-c", "import sys, remimo_env, remimo_baselines.cli.app; print(*sys.modules)").stdout.split()
    assert not {"torch", "matplotlib", "h5py", "distributed", "sionna"} & set(loaded)


def test_imports_run_one_way(root):
    def rank(module):
        return next((index for index, layer in enumerate(LAYERS) if f"{module}.".startswith(f"{layer}.")), None)

    imports = {}
    for base, package in (root, "remimo_env"), (root / "baselines", "remimo_baselines"):
        for path in set((base / package).rglob("*.py")) - {base / package / "__init__.py"}:
            nodes = [node for node in ast.walk(ast.parse(path.read_bytes())) if isinstance(node, ast.ImportFrom)]
            module = ".".join(path.relative_to(base).with_suffix("").parts)
            imports[module] = {f"{node.module}.{each.name}" for node in nodes for each in node.names}
    for module, names in imports.items():
        assert not [name for name in names if (rank(name) or 0) > rank(module)], module
    # Nor is there a circle within a layer.
    needs = {module: {*names, *(name.rpartition(".")[0] for name in names)} for module, names in imports.items()}
    TopologicalSorter(needs).prepare()


def test_the_examples_in_docstrings_hold():
    public = [getattr(package, name) for package in (remimo_env, remimo_baselines) for name in package.__all__]
    modules = {sys.modules[each.__module__] for each in public if ">>>" in (each.__doc__ or "")}
    outcomes = [doctest.testmod(module) for module in modules]
    assert sum(each.attempted for each in outcomes) > 0 == sum(each.failed for each in outcomes)
