"""Draw the learning curves of the docs from training folders: python benchmarks/learning_curves.py runs/*"""

import sys
from pathlib import Path

from matplotlib.figure import Figure

from remimo_baselines.allocators.agents.files import KINDS, read_agent
from remimo_baselines.output.files import save_figure

if __name__ == "__main__":
    figure = Figure(figsize=(11, 3.2), layout="constrained")
    panels = dict(zip(KINDS, figure.subplots(1, len(KINDS)), strict=True))
    for folder in sys.argv[1:]:
        header, _ = read_agent(Path(folder) / "checkpoint.npz")
        steps, _, shares = zip(*header["progress"]["curve"], strict=True)
        panels[header["kind"]].plot([step / 1e3 for step in steps], shares, marker=".", label=f"seed {header['seed']}")
    for kind, axes in panels.items():
        axes.set(title=kind, xlabel="Thousand steps")
        axes.grid(alpha=0.3)
        axes.legend(loc="lower right")
    figure.supylabel("Share of mm on validation", fontsize="medium")
    save_figure(figure, Path(__file__).parent.parent / "docs" / "images" / "learning.png")
