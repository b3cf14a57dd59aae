"""A proof of how far an allocation is from the global optimum, by branch and bound. docs/proof.md derives it.

`bound.py` alone carries the proof: it bounds the RE in a box of interference levels and total power, whatever prices it
is given. `search.py` keeps the boxes, which together cover every allocation, and `boxes.py` makes and cuts them.
`corners.py`, `tuning.py` and `price_step.py` look for prices that make the bound low.
"""
