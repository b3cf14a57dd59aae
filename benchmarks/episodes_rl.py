"""Measure what a discount and a memory each gain in RL on episodes. Needs the rl extra, and about 10 minutes.

The runs go into the folder runs/, and carry on from there if they are interrupted.
"""

from pathlib import Path

from publishing import publish

from remimo_baselines import benchmark
from remimo_baselines.cli.app import main
from remimo_baselines.output.tables import Table

COMMAND = "train ppo-sounded --start ppo-sounded --episode-steps 50 --steps 500000"
VARIANTS = {"Neither": "", "A discount of 0.9": "--discount 0.9", "A memory": "--memory"}

if __name__ == "__main__":
    folders = {name: Path("runs", f"episodes-{number}") for number, name in enumerate(VARIANTS)}
    for name, folder in folders.items():
        resume = "--resume" if (folder / "checkpoint.npz").exists() else ""
        if status := main(f"{COMMAND} {VARIANTS[name]} --out {folder} {resume}".split()):
            raise SystemExit(status)
    results = benchmark({name: str(folder / "checkpoint.npz") for name, folder in folders.items()}, "mobile-v1")
    rows = [
        (
            name,
            f"{results.summary[name]['share_of_mm']['mean']:.3f}",
            "{mean:+.4f} [{low:+.4f}, {high:+.4f}]".format(**results.compare(name, "Neither")) if flags else "",
        )
        for name, flags in VARIANTS.items()
    ]
    publish("episodes", Table("RL on episodes", ("Trained with", "Share of mm on mobile-v1", "Paired gain"), rows))
