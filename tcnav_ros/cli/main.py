"""The `tcnav` command. It imports only the subcommand that was asked for, to keep start-up short."""

from __future__ import annotations

import argparse
import gc
import os
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module

from tcnav_ros import __version__
from tcnav_ros.errors import InputError

BAD_INPUT = 2
INTERRUPTED = 130

# Each module has add_arguments(parser) and run(args) -> exit status.
COMMANDS = {
    "run": ("run", "Navigate a recording, and write its trajectory, metrics and report."),
    "check": ("check", "Say what a recording holds and what looks wrong with it."),
    "import": ("import_bag", "Turn a recording into a ROS 2 bag that plays into the node."),
    "export": ("export", "Convert a trajectory for maps and other tools."),
    "compare": ("compare", "Run recordings with several settings and seeds, into one report."),
    "simulate": ("simulate", "Write a synthetic drive as a campaign."),
}
_THREAD_VARIABLES = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


def main(argv: Sequence[str] | None = None) -> int:
    """Run a subcommand, and return the exit status. With no `argv`, the process is the command's own."""
    if argv is None:
        _tune_process()
    words = list(sys.argv[1:] if argv is None else argv)
    try:
        with _terminate_as_interrupt():
            args = _parser(words).parse_args(words)
            return int(args.run_command(args))
    except InputError as error:
        return _fail(str(error), BAD_INPUT)
    except BrokenPipeError:
        # Python would complain again when it flushes standard output at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        return _fail(f"{place}{error.strerror or error}", BAD_INPUT)
    except KeyboardInterrupt:
        return _fail("interrupted", INTERRUPTED)
    finally:
        if argv is None:
            gc.freeze()  # spares the collector a last pass over the modules' objects at exit


def _parser(words: Sequence[str]) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="tcnav", description="Tightly coupled GNSS/IMU navigation.")
    parser.add_argument("--version", action="version", version=f"tcnav {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, (module_name, summary) in COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary)
        if words and words[0] == name:
            module = import_module(f"tcnav_ros.cli.{module_name}")
            module.add_arguments(command)
            command.set_defaults(run_command=module.run)
    return parser


def _tune_process() -> None:
    # BLAS reads these as numpy loads. Threads only slow matrices as small as ours.
    for variable in _THREAD_VARIABLES:
        os.environ.setdefault(variable, "1")
    # Imports make hundreds of thousands of long-lived objects, which the default threshold rescans.
    gc.set_threshold(200_000, 20, 20)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")  # file names need not fit the terminal's encoding


@contextmanager
def _terminate_as_interrupt() -> Iterator[None]:
    """Treat SIGTERM like Ctrl-C, so that half-written results are removed."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, previous or signal.SIG_DFL)


def _fail(message: str, status: int) -> int:
    print(f"tcnav: {message}", file=sys.stderr)
    return status
