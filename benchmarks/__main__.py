import argparse
import warnings

from benchmarks import tmg
from emstudio import FitWarning
from emstudio.core.parallel import available_cores

parser = argparse.ArgumentParser(description="Print the benchmarks as a Markdown table.")
parser.add_argument("--rounds", type=int, default=40, help="timings of each job (default 40)")
rounds = parser.parse_args().rounds
warnings.simplefilter("ignore", FitWarning)
print(f"Medians of {rounds} interleaved rounds on {available_cores()} cores.\n")
tmg.report(rounds)
