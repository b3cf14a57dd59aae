"""What a report says of each built-in entry, so that a reader cites it as what it is."""

from collections.abc import Mapping, Sequence

from remimo_baselines.allocators.registry import BUILT_INS
from remimo_baselines.evaluation.report.leaderboards import short_names
from remimo_baselines.output.tables import Table


def describe_built_ins(built_in: Mapping[str, Sequence[str]]) -> list[Table]:
    """Return a line on each entry of a run's setting "built_in", if there are any."""
    rows = []
    for name, label in short_names(built_in).items():
        allocators = dict.fromkeys(text.partition(":")[0] for text in built_in[name])
        line = "; ".join(BUILT_INS[each].description for each in allocators if each in BUILT_INS)
        entered = ",".join(built_in[name])
        rows.append((label, line if entered == label else f"{line} ({entered})"))
    return [Table("The built-in entries", ("Allocator", "What it is"), rows, (0, 1))] if rows else []
