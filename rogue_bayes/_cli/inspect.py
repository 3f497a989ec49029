"""`rogue-bayes inspect`: show how a log is understood, without fitting."""

import argparse
from pathlib import Path

from rogue_bayes._cli.exit_status import DONE
from rogue_bayes._cli.log_options import add_log_options, log_from_arguments, log_keywords
from rogue_bayes._core.errors import InputError
from rogue_bayes._core.files import to_json, write_text
from rogue_bayes._core.progress import say


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_log_options(parser)
    output = parser.add_mutually_exclusive_group()
    output.add_argument("--json", action="store_true", help="print the summary as JSON")
    output.add_argument("--write-adapter", metavar="FILE", help="write a starter adapter for this log")


def run(arguments: argparse.Namespace) -> int:
    if arguments.write_adapter:
        _write_starter(arguments)
    else:
        log = log_from_arguments(arguments)
        print(to_json(log.summary()) if arguments.json else log)
    return DONE


def _write_starter(arguments: argparse.Namespace) -> None:
    """Write a draft adapter, the TOML file that says which of the log's columns is which."""
    from rogue_bayes._logs.read import open_table
    from rogue_bayes._logs.starter_adapter import TO_FILL, starter_adapter

    target = arguments.write_adapter
    if arguments.adapter:
        raise InputError(f'To build on an adapter, start your file with: extends = "{arguments.adapter}"')
    if Path(target).expanduser().exists():
        raise InputError(f"{target} already exists. Choose another name, or delete it first.")
    table, options = open_table(arguments.log, **log_keywords(arguments))
    draft = starter_adapter(table, options)
    write_text(target, draft)
    to_do = "Check its guesses"
    if TO_FILL in draft:
        to_do += f", and complete each line marked '{TO_FILL}'"
    say(f"Wrote {target}. {to_do}. Then run: rogue-bayes inspect {arguments.log} --adapter {target}")
