"""Draw the manual's learning curves, from the headers of the shipped agents."""

from matplotlib.figure import Figure
from publishing import ROOT

from remimo_baselines.allocators.agents.files import SHIPPED, SHIPPED_NAMES, read_agent
from remimo_baselines.output.files import save_figure

if __name__ == "__main__":
    figure = Figure(figsize=(11, 3), layout="constrained")
    for name, axes in zip(SHIPPED_NAMES, figure.subplots(1, len(SHIPPED_NAMES)), strict=True):
        steps, _, shares = zip(*read_agent(SHIPPED / f"{name}.npz")[0]["progress"]["curve"], strict=True)
        axes.plot([step / 1e3 for step in steps], shares, marker=".")
        axes.set(title=name, xlabel="Thousand steps")
        axes.grid(alpha=0.3)
    figure.supylabel("Share of mm on the wide mix", fontsize="medium")
    save_figure(figure, ROOT / "docs" / "images" / "learning.png")
