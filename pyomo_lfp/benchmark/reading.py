"""Prints how the time and memory for reading a model grow with its nonzeros."""

from __future__ import annotations

import argparse
import tracemalloc
from timeit import repeat

from .._reading.reader import read_model
from .._runtime.clock import Clock
from .families import Size

_SIZES = "huang:3,100,1000 huang:3,300,3333 sparse:3,2000,10000 sparse:3,20000,100000"


def _report(size: Size) -> None:
    instance = size.instance()
    model = instance.model()
    nonzeros = sum(part.matrix.nnz for part in (instance.region, instance.tops, instance.bottoms))
    seconds = min(repeat(lambda: read_model(model, Clock()), number=1, repeat=7))
    tracemalloc.start()
    read_model(model, Clock())
    megabytes = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    print(f"| {size} | {nonzeros:,} | {seconds:.3f} | {megabytes:.1f} |", flush=True)


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sizes", nargs="+", type=Size.parse, default=map(Size.parse, _SIZES.split()))
    sizes = parser.parse_args(arguments).sizes
    print("| size | nonzeros | seconds, best of 7 | peak MB |\n|---|---|---|---|")
    for size in sizes:
        _report(size)


if __name__ == "__main__":
    main()
