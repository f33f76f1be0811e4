"""Print the sections of the benchmark or the validation, as Markdown.

The section NAME is the module NAME, whose generator function NAME yields the lines to print.
"""

import logging
import sys
from importlib import import_module


def main(available: list[str], chosen: list[str]) -> None:
    if unknown := set(chosen) - set(available):
        sys.exit(f"unknown section {', '.join(unknown)}; choose from {', '.join(available)}")
    logging.disable()  # hide warnings about the cells, such as of poorly resolved grains
    for name in available:
        if name in chosen or not chosen:
            print(f"\n## {name}\n", flush=True)
            for line in getattr(import_module(name), name)():
                print(line, flush=True)


if __name__ == "__main__":
    main(sys.argv[1].split(), sys.argv[2:])
