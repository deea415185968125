"""Parses the command line, and turns errors into a message and an exit status."""

from __future__ import annotations

import argparse
import importlib
import logging
import os
import re
import sys
from collections.abc import Sequence

from ocorg_ros import __version__
from ocorg_ros.cli.settings_help import settings_help
from ocorg_ros.errors import InputError, OcorgError, choices_hint
from ocorg_ros.process import collect_garbage_rarely, limit_blas_threads

COMMANDS = {
    "run": "run the loop on ROS 2 nodes",
    "send": "give a running loop a target, or put it on hold or on standby",
    "simulate": "run the same loop in one process, without ROS",
    "stress": "simulate wrong parameters, noise, delay and a stop, and rank the results",
    "analyze": "compute regret from a rosbag",
    "compare": "put runs side by side; without arguments, the paper's Table 1",
    "design": "design the feedback and the safe levels, and write a design file",
    "verify": "check a design against the method's assumptions",
    "export": "write the loop as C, or as a ros2_control controller",
}
_INTERRUPTED = 130
_VERBOSE = re.compile(r"verbose:=(true|yes|on|1)", re.IGNORECASE)


def main(argv: Sequence[str] | None = None) -> int:
    """Exit status: 0 done, 1 the run failed or broke a constraint, 2 bad input."""
    limit_blas_threads()
    collect_garbage_rarely()
    _log_to_standard_error()
    try:
        status = _dispatch(list(sys.argv[1:] if argv is None else argv))
        sys.stdout.flush()
        return status
    except OcorgError as error:
        print(f"ocorg: {error}", file=sys.stderr)
        return error.exit_status
    except KeyboardInterrupt:
        return _INTERRUPTED
    except BrokenPipeError:  # as in `ocorg ... | head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0


def _dispatch(words: list[str]) -> int:
    if words[:1] == ["--version"]:
        print(f"ocorg {__version__}")
        return 0
    if not words or words[0] in ("-h", "--help"):
        print(_overview(), file=sys.stdout if words else sys.stderr)
        return 0 if words else InputError.exit_status
    name = words[0]
    if name not in COMMANDS:
        raise InputError(f"There is no command '{name}'. {choices_hint(name, COMMANDS)}")
    command = importlib.import_module(f"ocorg_ros.cli.{name}")
    parser = argparse.ArgumentParser(
        prog=f"ocorg {name}",
        description=command.__doc__,
        epilog=settings_help(name),
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    command.add_arguments(parser)
    parser.add_argument("--verbose", action="store_true", help="log more than warnings")
    arguments = parser.parse_intermixed_args(words[1:])
    arguments.verbose |= any(_VERBOSE.fullmatch(word) for word in words)
    if arguments.verbose:
        logging.getLogger("ocorg").setLevel(logging.INFO)
    return command.run(arguments)


def _overview() -> str:
    commands = "".join(f"  {name:<10}{summary}\n" for name, summary in COMMANDS.items())
    more = "Start with `ocorg simulate`. `ocorg COMMAND --help` lists the settings."
    return f"usage: ocorg COMMAND [name:=value ...]\n\n{commands}\n{more}"


class _StandardError(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        print(f"ocorg: {record.getMessage()}", file=sys.stderr)


def _log_to_standard_error() -> None:
    log = logging.getLogger("ocorg")
    log.setLevel(logging.WARNING)
    log.handlers, log.propagate = [_StandardError()], False
