"""Allocators for measured statistics: each estimates Ω, and hands the estimate to `fast`."""
