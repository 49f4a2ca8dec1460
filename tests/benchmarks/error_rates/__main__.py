"""Print the percentage of true null hypotheses that each call rejects at the 5% level."""

import argparse
import importlib
import pkgutil

from tests.benchmarks import error_rates
from tests.benchmarks.error_rates.scenarios import SCENARIOS


def load_scenarios():
    for module in pkgutil.iter_modules(error_rates.__path__):
        if module.name != "__main__":
            importlib.import_module(f"{error_rates.__name__}.{module.name}")
    return SCENARIOS


def main():
    parser = argparse.ArgumentParser("python -m tests.benchmarks.error_rates", description=__doc__)
    parser.add_argument("words", nargs="*", help="only the designs that have one of these words")
    parser.add_argument("--sets", type=int, default=2000, help="data sets for each design")
    options = parser.parse_args()
    for design, each in load_scenarios().items():
        if not options.words or any(word in design for word in options.words):
            print(design)
            for call, (rate, sets) in each.rates(options.sets).iterrows():
                mark = "" if 3.5 <= rate <= 7 else "  outside 3.5 to 7"
                print(f"  {rate:5.1f} of {sets:.0f}  {call}{mark}", flush=True)


if __name__ == "__main__":
    main()
