"""Allocators: callables from a Problem to (K, M) watts."""
