"""Allocators that iterate to a KKT point, and report how they got there."""
