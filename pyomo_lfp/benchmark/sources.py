"""Where a benchmark command takes its models from: the random families, or a folder of MPS files."""

from __future__ import annotations

import argparse
from pathlib import Path

from .families import Size
from .mps_models import MpsModel, mps_models

Source = Size | MpsModel


def add_source_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--sizes", nargs="+", metavar="FAMILY:P,M,N")
    parser.add_argument("--mps", type=Path, metavar="FOLDER", help="of .mps or .mps.gz files, which get ratios")
    parser.add_argument("--departments", type=int, default=3, help="the ratios that each such model gets")


def chosen_sources(parser: argparse.ArgumentParser, options: argparse.Namespace, usual_sizes: str) -> list[Source]:
    """Ends the command with its usage if one is at fault."""
    texts = options.sizes or ([] if options.mps else usual_sizes.split())
    try:
        if options.departments < 1:
            raise ValueError("--departments must be positive.")
        files = mps_models(options.mps, options.departments) if options.mps else []
        for model in files:
            model.instance()
        return [*map(Size.parse, dict.fromkeys(texts)), *files]
    except (ValueError, OSError, EOFError) as error:
        parser.error(str(error))
