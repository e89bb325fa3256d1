"""Reproduce Table 1 and Figures 1 and 2 of Song and Diakonikolas; see docs/paper.md."""

import argparse
from importlib.util import find_spec
from pathlib import Path

from benchmarks.paper.constants import PAPER, figure_1, table_1
from benchmarks.paper.svm import figure_2

IMAGES = Path(__file__).resolve().parents[1] / "docs" / "images"


def main() -> None:
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks.reproduce_paper", description=__doc__
    )
    parser.add_argument("data", type=Path, help="folder of gzipped svmlight files")
    parser.add_argument("--images", type=Path, default=IMAGES, help="folder for the plots")
    parser.add_argument(
        "--cache",
        type=Path,
        help="folder that keeps Figure 2's tuning runs; empty it after changing a method",
    )
    args = parser.parse_args()
    missing = [f"{name}.gz" for name in [*PAPER, "a1a"] if not (args.data / f"{name}.gz").is_file()]
    if missing:
        parser.error(f"{args.data} lacks {', '.join(missing)}")
    if find_spec("numba") is None:
        parser.error("Figure 2 is too slow without Numba: pip install numba")

    args.images.mkdir(parents=True, exist_ok=True)
    print("Table 1", table_1(args.data), sep="\n\n", end="\n\n")
    print("Figure 1", figure_1(args.images / "paper_figure_1.png"), sep="\n\n", end="\n\n")
    print(
        "Figure 2", figure_2(args.data, args.images / "paper_figure_2.png", args.cache), sep="\n\n"
    )


if __name__ == "__main__":
    main()
