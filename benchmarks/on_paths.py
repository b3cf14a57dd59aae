"""Put the table of examples/precoding.py into docs/sites.md."""

import runpy

from publishing import ROOT, publish_all

from remimo_baselines.output.tables import Table


def paths() -> Table:
    """Compare the DE, and the DFT beams, with what ordinary precoders get on the same samples."""
    example = runpy.run_path(str(ROOT / "examples" / "precoding.py"))
    rows = [(name, *cells) for name, cells in example["table"](example["DROPS"], example["SAMPLES"]).items()]
    return Table("Over the RE of best on the samples", ("", *example["CHANNELS"]), rows)


if __name__ == "__main__":
    publish_all({"paths": paths})
