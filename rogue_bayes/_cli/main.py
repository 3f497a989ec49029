"""The `rogue-bayes` entry point.

A command is a module with `add_arguments(parser)` and `run(arguments) -> exit status`. Only the chosen one is
imported, and it imports heavy libraries inside `run`, so that `--help` answers at once.
"""

import argparse
import atexit
import errno
import gc
import importlib
import os
import signal
import sys
import warnings
from collections.abc import Sequence

from rogue_bayes._cli.exit_status import BAD_INPUT, INTERRUPTED, PIPE_CLOSED
from rogue_bayes._core.console import PLAINLY
from rogue_bayes._core.progress import say
from rogue_bayes._core.signals import stopping_cleanly
from rogue_bayes._core.version import __version__

_OBJECTS_BETWEEN_SWEEPS = 200_000

# Each command, which is also the name of its module, with its line in the help.
COMMANDS = {
    "demo": "run the whole job on a simulated pilot",
    "inspect": "show how a log is understood, without fitting",
    "analyse": "the standard analysis, with tables and figures for a paper, and no sampling",
    "fit": "fit the ROGUE model to a log",
    "check": "show where a fit misses the data, and what leans on its priors",
    "test": "set the standard tests beside the posterior, and test for wear",
    "priors": "turn a fit into priors for ROGUE-TS",
    "report": "write a fit's report as one HTML file",
    "policies": "compare ways of prompting, by the outcomes that priors imply",
    "size": "the standard sample size, with no pilot",
    "design": "size the next trial",
    "simulate": "simulate a trial and write its log",
    "status": "show how a stored trial stands",
    "experiment": "rerun one of the studies behind the docs",
}
ALIASES = {"analyse": ["analyze"]}


def main(words: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status. `words` are its arguments, by default the process's own."""
    process_is_ours = words is None  # and not a caller's
    if words is None:
        words = sys.argv[1:]
        _collect_garbage_rarely()
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors=PLAINLY)  # spell out any character that its encoding lacks
    try:
        try:
            with stopping_cleanly():
                return _run(words)
        finally:
            sys.stdout.flush()  # so that a closed pipe shows here, and not at exit
    except KeyboardInterrupt:
        if process_is_ours:  # a second Ctrl-C, while Python shuts down, ends it with no traceback
            signal.signal(signal.SIGINT, signal.SIG_DFL)
        say("Interrupted. Earlier output is as it was.")
        return INTERRUPTED
    except OSError as error:
        if not _is_closed_pipe(error):
            raise
        # Python flushes both streams once more as it exits, which would complain again.
        for stream in (sys.stdout, sys.stderr):
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
        return PIPE_CLOSED


def _collect_garbage_rarely() -> None:
    """The libraries make a million long-lived objects, and sweeping them takes longer than sampling does."""
    gc.set_threshold(_OBJECTS_BETWEEN_SWEEPS)
    atexit.register(gc.freeze)  # skips the last sweep


def _is_closed_pipe(error: OSError) -> bool:
    """Whether the reader of our output has gone, as `head` does. Windows calls that an invalid argument."""
    if isinstance(error, BrokenPipeError):
        return True
    return os.name == "nt" and error.errno == errno.EINVAL and not error.filename


def _parser(words: Sequence[str]) -> argparse.ArgumentParser:
    """A parser that lists every command, but knows the options only of the one that `words` start with."""
    chosen = words[0] if words else None
    parser = argparse.ArgumentParser(
        prog="rogue-bayes",
        description="Habituation and recovery in micro-randomized trials. Start with: rogue-bayes demo",
        epilog="Exit status: 0 done, 1 saved without some output, 2 bad input, 3 saved but not converged, "
        "4 a replay differs, 5 a trial needs attention.",
    )
    parser.add_argument("--version", action="version", version=f"rogue-bayes {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, purpose in COMMANDS.items():
        # Without abbreviations, a flag added later cannot break a script.
        aliases = ALIASES.get(name, [])
        command = commands.add_parser(
            name, aliases=aliases, help=purpose, description=purpose, allow_abbrev=False
        )
        if chosen in (name, *aliases):
            module = importlib.import_module(f"rogue_bayes._cli.{name}")
            module.add_arguments(command)
            command.set_defaults(run=module.run)
    return parser


def _show_warning(message: Warning | str, *where: object, **more: object) -> None:
    """One line, with no place in the source. Our own warnings have a `finding`, whose advice names flags."""
    say(f"warning: {getattr(message, 'finding', None) or message}")


def _run(words: Sequence[str]) -> int:
    """Run the command, with a message in place of a traceback for whatever the user can put right."""
    arguments = _parser(words).parse_args(words)
    from rogue_bayes._core.errors import InputError  # after parsing, since `--help` needs none of its imports

    with warnings.catch_warnings():
        warnings.showwarning = _show_warning
        # NumPy's, which the draws of a stray chain set off. The fit's verdict says what a user can do.
        warnings.filterwarnings("ignore", "(overflow|invalid value) encountered", RuntimeWarning, append=True)
        try:
            return int(arguments.run(arguments))
        except InputError as error:
            say(f"error: {error}")
            return BAD_INPUT
        except MemoryError:
            say("error: There is not enough memory. Raise its limit, or use fewer participants or draws.")
            return BAD_INPUT
