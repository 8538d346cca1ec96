"""Ranking and testing models."""
