"""Put measured tables into the manual, so that no figure is copied by hand."""

import re
import sys
from collections.abc import Callable, Mapping
from pathlib import Path

from threadpoolctl import threadpool_limits

from remimo_baselines.output.tables import Table
from remimo_env.runtime.atomic import write_text

ROOT = Path(__file__).parent.parent
RUNS = ROOT / "runs"


def publish(name: str, table: Table) -> None:
    """Print a table, and put it between the marks <!-- name --> and <!-- end --> of the page that has them."""
    print(f"## {table.title}\n\n{table.markdown()}", flush=True)
    (page,) = (
        each for each in (ROOT / "README.md", *ROOT.glob("docs/*.md")) if f"<!-- {name} -->" in each.read_text("utf-8")
    )
    block = f"<!-- {name} -->\n{table.markdown()}<!-- end -->"
    write_text(
        page, re.sub(f"<!-- {name} -->.*?<!-- end -->", lambda _: block, page.read_text("utf-8"), flags=re.DOTALL)
    )


def publish_all(measures: Mapping[str, Callable[[], Table]]) -> None:
    """Measure and publish the tables that the command line names, or else all."""
    with threadpool_limits(1):
        for name in sys.argv[1:] or measures:
            publish(name, measures[name]())


def with_interval(lead: Mapping[str, float]) -> str:
    """Return a paired lead with its interval."""
    return "{mean:+.3f} [{low:+.3f}, {high:+.3f}]".format(**lead)


def duration(seconds: float) -> str:
    """Format a time with three digits."""
    scale, unit = (1e6, "µs") if seconds < 1e-3 else (1e3, "ms") if seconds < 1 else (1, "s")
    return f"{seconds * scale:.3g} {unit}"
