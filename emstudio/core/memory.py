"""Refuse work that cannot fit in memory, before any of it is allocated."""

import psutil


def available_bytes() -> int:
    """Memory that can be had without swapping."""
    return int(psutil.virtual_memory().available)


def require_memory(needed: int, remedy: str) -> None:
    """Raise a `MemoryError` that gives the estimate and the `remedy` if `needed` is too much."""
    available = available_bytes()
    if needed > available:
        raise MemoryError(
            f"This fit needs about {needed / 1e9:,.1f} GB of memory, "
            f"and {available / 1e9:,.1f} GB are free. {remedy}"
        )
