"""How whole fits grow with the data, what a second thread gains, and a stack beyond memory."""

import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np
import tifffile
from scipy import ndimage

from benchmarks.cases import CASES
from benchmarks.timing import interleaved

CAP = 1_500_000_000


def peak_megabytes(job):
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def report():
    print("| method | usual size | s | at 10x | MB | at 10x | one thread / two |")
    print("| --- " * 7 + "|")
    for key, case in CASES.items():
        usual, large = case.data(case.usual), case.data(10 * case.usual)
        jobs = {
            "usual": partial(case.fit, usual, n_jobs=2),
            "large": partial(case.fit, large, n_jobs=2),
            "alone": partial(case.fit, large, n_jobs=1),
        }
        assert jobs["large"]().objective_ == jobs["alone"]().objective_
        small, big, alone = interleaved(jobs, 2).values()
        print(
            f"| {key} | {case.usual:,} {case.unit} | {small.min():.2f} | {big.min():.2f} "
            f"| {peak_megabytes(jobs['usual']):.0f} | {peak_megabytes(jobs['large']):.0f} "
            f"| {alone.min() / big.min():.2f}x |",
            flush=True,
        )


def write_drifting_stack(path, count=4000, side=512):
    """With shifts between pixels, and four times more noise than signal. Returns the shifts."""
    rng, edge = np.random.default_rng(0), 32
    scene = ndimage.gaussian_filter(rng.normal(size=(side + 2 * edge,) * 2), 3)
    scene = (2000 + 150 * scene / scene.std()).astype(np.float32)
    shifts = np.cumsum(rng.normal(0, 0.4, (count, 2)), axis=0).clip(2 - edge, edge - 2)

    def frames():
        for shift in shifts:
            (y, down), (x, across) = (divmod(float(edge - s), 1) for s in shift)
            part = scene[int(y) :, int(x) :][: side + 1, : side + 1]
            part = part[:-1] * (1 - down) + part[1:] * down
            part = part[:, :-1] * (1 - across) + part[:, 1:] * across
            yield (part + 300 * rng.standard_normal(part.shape, np.float32)).astype(np.uint16)

    shape = count, side, side
    tifffile.imwrite(path, frames(), shape=shape, dtype=np.uint16, photometric="minisblack")
    return shifts


def beyond_memory():
    """`emstudio fit` of 2 GB under a cap, and the same fit of an array in memory."""
    from emstudio import TransformedMixture, load_model

    with tempfile.TemporaryDirectory() as folder:
        path, out = Path(folder, "stack.tif"), Path(folder, "out")
        truth, began = write_drifting_stack(path), time.perf_counter()
        command = [sys.executable, "-m", "emstudio", "fit", "tmg", path, "--out", out]
        child = subprocess.Popen(["prlimit", f"--data={CAP}", *command], stdout=subprocess.DEVNULL)
        _, status, usage = os.wait4(child.pid, 0)
        capped, seconds = load_model(out / "model.emmodel"), time.perf_counter() - began
        frames, began = tifffile.imread(path), time.perf_counter()
        free = TransformedMixture(random_state=0).fit(frames)
    assert status == 0
    assert np.array_equal(capped.shifts_, free.shifts_)
    assert np.array_equal(capped.means_, free.means_)
    print("| capped, with the export | its peak | in memory, the fit alone | error of the shifts |")
    print("| --- " * 4 + "|")
    print(
        f"| {seconds:.0f} s | {usage.ru_maxrss / 1e6:.2f} GB | {time.perf_counter() - began:.0f} s "
        f"| {(free.shifts_ - truth).std(axis=0).max():.3f} px |"
    )
