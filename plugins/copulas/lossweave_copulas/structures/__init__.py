"""Structures: which cells share a copula."""
