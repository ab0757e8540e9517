"""Datasets, their readers and the samples. No Qt."""
