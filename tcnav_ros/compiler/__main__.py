"""Compile the package's kernels. Once built in a checkout, they are renewed whenever their source changes."""

import argparse
import os
import sys
from pathlib import Path


def main() -> int:
    os.environ["TCNAV_KERNELS"] = "python"  # the modules are imported only to be read
    from tcnav_ros.compiler.build import BuildError, build
    from tcnav_ros.compiler.compiled import BUILT, PACKAGE

    parser = argparse.ArgumentParser(prog="python -m tcnav_ros.compiler", description=__doc__)
    parser.add_argument("--out", type=Path, default=BUILT, help="the folder for the library")
    parser.add_argument(
        "--cache", type=Path, default=PACKAGE.parent / "build" / "kernels", help="for the C++ and its objects"
    )
    parser.add_argument("--keep-going", action="store_true", help="leave out what cannot be translated")
    args = parser.parse_args()
    try:
        errors = build(PACKAGE, args.out, args.cache, args.keep_going)
    except BuildError as error:
        print(f"The kernels cannot be compiled:\n{error}", file=sys.stderr)
        return 1
    for text in dict.fromkeys(map(str, errors)):
        print(f"A kernel cannot be compiled: {text}", file=sys.stderr)
    return 0


if __name__ == "__main__":
    sys.exit(main())
