"""A sweep: one ordinary run at each value of a setting, and one report over them.

`points.py` names the values, `running.py` runs them, `results.py` holds what comes out, `plots.py` draws it, and
`files.py` writes and reads a sweep's folder, whose points `agreement.py` checks.
"""
