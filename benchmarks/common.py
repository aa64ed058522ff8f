"""What the benchmarks share: their options, where they store results, and their tables."""

import argparse
from pathlib import Path

import fastes_nb as fe

DATA = Path(__file__).parents[1] / "notebooks" / "data"


def options(description, parts, stores=True):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; the default is all")
    if stores:
        parser.add_argument("--workers", type=int, default=2)
        parser.add_argument("--stored", action="store_true", help="only print the stored results")
    args = parser.parse_args()
    if unknown := set(args.parts) - set(parts):
        parser.error(f"unknown parts: {', '.join(sorted(unknown))}")
    args.parts = args.parts or list(parts)
    return args


def stored(name, compute, reuse):
    """The Dataset ``name``, computed and stored anew unless told to ``reuse`` it."""
    path = DATA / f"{name}.nc"
    if not reuse:
        fe.save(compute(), path)
    return fe.load(path)


def print_table(title, header, rows):
    print(f"\n{title}\n")
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, row)) + " |")


def with_error(value, error):
    return f"{float(value):,.0f} ± {float(error):,.0f}"
