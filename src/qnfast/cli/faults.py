"""Errors and warnings as one line each."""

import shlex
import signal
import sys
import threading
import warnings
from collections import Counter
from concurrent.futures import BrokenExecutor
from typing import Any, NoReturn

import click
from click.core import ParameterSource

from ..display.rounding import printable
from ..errors import ConvergenceError, ModelError, UnstableError, warn


class Command(click.Command):
    def parse_args(self, context: click.Context, words: list[str]) -> list[str]:
        for option, count in Counter(self.make_parser(context).parse_args(list(words))[2]).items():
            if count > 1 and not option.multiple:
                warn(f"{option.opts[0]} is given {count} times, and only the last counts")
        context.meta["qnfast.command"] = shlex.join(["qnfast", context.info_name or "", *words])
        return super().parse_args(context, words)


class OneLineErrors(click.Group):
    command_class = Command

    def invoke(self, context: click.Context) -> Any:
        if threading.current_thread() is threading.main_thread():
            # Unwinding, unlike the default, removes an unfinished output file.
            signal.signal(signal.SIGTERM, lambda number, frame: sys.exit(128 + number))
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *details, **named: say("Warning", message)
            try:
                return super().invoke(context)
            except BrokenPipeError:
                raise  # click ends quietly on this
            except OSError as error:
                _fail(f"{error.filename}: {error.strerror}" if error.filename else error)
            except BrokenExecutor as error:
                _fail(error)
            except click.UsageError as error:
                _fail(error.format_message(), status=2)
            except (ModelError, UnstableError, ConvergenceError, ImportError, MemoryError) as error:
                files = tuple(context.meta.get("qnfast.files", ()))  # the model comes first
                _fail(error if not files or str(error).startswith(files) else f"{files[0]}: {error}")


def _fail(message: object, status: int = 1) -> NoReturn:
    say("Error", message)
    sys.exit(status)


def say(kind: str, message: object) -> None:
    click.echo(f"{kind}: {printable(' '.join(str(message).splitlines()))}", err=True)


def warn_if_given(reason: str, *names: str) -> None:
    """For options that the rest of the command makes idle."""
    context = click.get_current_context()
    for option in context.command.params:
        if option.name in names and context.get_parameter_source(option.name) == ParameterSource.COMMANDLINE:
            warn(f"{option.opts[0]} is ignored {reason}")
