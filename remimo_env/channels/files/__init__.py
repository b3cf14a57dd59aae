"""Channel files. `load.py` leads through the three steps of reading, and `save.py` writes.

1. `containers.py` opens the file as a tree of variables, with one reader for each format.
2. `selection.py` finds the arrays in that tree. If the user named no variable, `outline.py` chooses one.
3. `notation.py` fits the axes to those arrays, and `conversion.py` reads them and turns them into Ω.

Text is parsed by `text.py`. A bare matrix (`matrix.py`) then takes the third step, and a long table (`table.py`) none.
"""
