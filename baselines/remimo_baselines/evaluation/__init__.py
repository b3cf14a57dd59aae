"""The benchmark: problem sets, running allocators on them, statistics and reports."""
