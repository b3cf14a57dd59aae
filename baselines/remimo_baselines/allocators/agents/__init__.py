"""Trained allocators. They decide in NumPy, so using one needs no torch."""
