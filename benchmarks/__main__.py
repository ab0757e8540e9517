import argparse
import warnings

from benchmarks import (
    curves,
    drawing,
    mean_shift_speed,
    mixture_speed,
    stopping,
    tmg_accuracy,
    tmg_noise,
    tmg_speed,
)
from emstudio import FitWarning

REPORTS = {
    "speed": tmg_speed.report,
    "stop": stopping.report,
    "accuracy": tmg_accuracy.report,
    "noise": tmg_noise.report,
    "mixtures": mixture_speed.report,
    "meanshift": mean_shift_speed.report,
    "curves": curves.report,
    "drawing": drawing.report,
}

parser = argparse.ArgumentParser(description="Print benchmarks as Markdown tables.")
parser.add_argument("which", nargs="?", choices=REPORTS, help="one of them; by default, all")
which = parser.parse_args().which
warnings.simplefilter("ignore", FitWarning)
for name in [which] if which else REPORTS:
    print(f"\n## {name}\n")
    REPORTS[name]()
