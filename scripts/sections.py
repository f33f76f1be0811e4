"""Print the Markdown sections of a folder: each module NAME has a generator function NAME."""

import logging
import sys
from importlib import import_module


def main(available: list[str], chosen: list[str]) -> None:
    if unknown := set(chosen) - set(available):
        sys.exit(f"unknown section {', '.join(unknown)}; choose from {', '.join(available)}")
    logging.disable()  # the cells' own warnings, such as of coarse grains
    for name in available:
        if name in chosen or not chosen:
            print(f"\n## {name}\n", flush=True)
            for line in getattr(import_module(name), name)():
                print(line, flush=True)


if __name__ == "__main__":
    main(sys.argv[1].split(), sys.argv[2:])
