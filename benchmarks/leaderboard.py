"""Run the default benchmark, and put its leaderboard and its picture into the README."""

import re
from pathlib import Path

from remimo_baselines import benchmark
from remimo_baselines.evaluation.plots import quality_against_time
from remimo_baselines.output.files import save_figure
from remimo_env.runtime.atomic import write_text

ROOT = Path(__file__).parent.parent

if __name__ == "__main__":
    results = benchmark()
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    block = f"<!-- leaderboard -->\n{results.tables()[0].markdown()}<!-- end -->"
    write_text(
        ROOT / "README.md", re.sub("<!-- leaderboard -->.*<!-- end -->", lambda _: block, readme, flags=re.DOTALL)
    )
    save_figure(quality_against_time(results), ROOT / "docs" / "images" / "leaderboard.png")
    print(results)
