import tomllib

import pytest

from remimo_env.runtime import extras


def message(extra):
    with pytest.raises(ModuleNotFoundError) as raised, extras.needs_extra(extra):
        import not_installed  # noqa: F401
    return str(raised.value)


def test_a_clones_user_is_told_where_to_run_pip(root):
    assert message("rl").endswith(f'In {root}, run: pip install -c constraints.txt ".[rl]"')


@pytest.mark.parametrize("extra", ["rl", "sionna", "dask"])
def test_a_wheels_user_is_told_the_packages_themselves(root, monkeypatch, tmp_path, extra):
    monkeypatch.setattr(extras, "_HOME", tmp_path)
    declared = tomllib.loads((root / "pyproject.toml").read_text("utf-8"))["project"]["optional-dependencies"][extra]
    advised = message(extra).partition("Run: pip install ")[2].split()
    assert [each.partition(">")[0] for each in advised] == [f'"{each.partition(">")[0]}' for each in declared]
