"""Plots that any method can use."""
