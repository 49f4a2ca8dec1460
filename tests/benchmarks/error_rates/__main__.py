"""Print the percentage of true null hypotheses that each call rejects at the 5% level."""

import argparse
import importlib
import pkgutil
from functools import partial
from multiprocessing import Pool

from threadpoolctl import threadpool_limits

from tests.benchmarks import error_rates
from tests.benchmarks.error_rates.scenarios import SCENARIOS


def load_scenarios():
    for module in pkgutil.iter_modules(error_rates.__path__):
        if module.name != "__main__":
            importlib.import_module(f"{error_rates.__name__}.{module.name}")
    return SCENARIOS


def report(design, n_sets):
    with threadpool_limits(1):
        rates = load_scenarios()[design].rates(n_sets)
    lines = [design]
    for call, (rate, sets) in rates.iterrows():
        mark = "" if 3.5 <= rate <= 7 else "  outside 3.5 to 7"
        lines.append(f"  {rate:5.1f} of {sets:.0f}  {call}{mark}")
    return "\n".join(lines)


def main():
    parser = argparse.ArgumentParser("python -m tests.benchmarks.error_rates", description=__doc__)
    parser.add_argument("words", nargs="*", help="only the designs that have one of these words")
    parser.add_argument("--sets", type=int, default=2000, help="data sets for each design")
    options = parser.parse_args()
    designs = [x for x in load_scenarios() if any(word in x for word in options.words or [""])]
    # Each design has its own seed, so the rates do not depend on the number of cores.
    with Pool() as pool:
        for text in pool.imap(partial(report, n_sets=options.sets), designs):
            print(text, flush=True)


if __name__ == "__main__":
    main()
