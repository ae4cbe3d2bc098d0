"""The ``pde-pareto`` command: one module for each verb, and one way to fail."""

import argparse
import atexit
import errno
import gc
import os
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from typing import Any, NoReturn

import pde_pareto
from pde_pareto.errors import GuaranteeWarning, Interrupted, ProblemError
from pde_pareto.runtime import compiling, launch

_VERBS = ("demo", "init", "check", "run", "pick", "evaluate", "plot")


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status: 2 for bad input, 128 + N after signal N."""
    if argv is None:  # the process is ours, and sweeping its imports for cycles costs half a second
        gc.set_threshold(50_000)
        atexit.register(gc.freeze)
    try:
        with warnings.catch_warnings():
            _show_warnings_plainly()
            arguments = _parser().parse_args(argv)
            with compiling.command(announce=_is_first_rank(), aside=argv is None):
                arguments.main(arguments)
            print(end="", flush=True)  # so that a failure to print is met here
    except OSError as error:
        if error.errno not in (errno.EPIPE, errno.ENOSPC, errno.EDQUOT):
            raise
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # Python would flush again at exit
        if error.errno == errno.EPIPE:  # as after `| head`
            return 141
        target = error.filename or "the output"
        return _fail(f"Error: Cannot write {target}: {error.strerror}. Free some space.", 2)
    except ProblemError as error:
        return _fail(f"Error: {error}", 2)
    except MemoryError:
        return _fail("Error: Out of memory. Choose a larger radius or a coarser mesh.", 2)
    except Interrupted as stop:
        return _fail("Stopped, with the work so far saved. Add --resume to go on.", stop.status)
    except KeyboardInterrupt:
        return _fail("Stopped.", 130)
    return 0


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise ProblemError(f"{message}. See `{self.prog} --help`.")

    def _print_message(self, message: str, file: Any = None) -> None:
        """All that argparse prints passes here: help and the version."""
        if _is_first_rank():
            super()._print_message(message, file)


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="pde-pareto", description=pde_pareto.__doc__)
    parser.add_argument("--version", action="version", version=pde_pareto.__version__)
    verbs = parser.add_subparsers(title="commands", metavar="COMMAND")
    parser.set_defaults(main=lambda _: parser.print_help())
    for name in _VERBS:
        module = import_module(f"pde_pareto.cli.{name}")
        verb = verbs.add_parser(name, help=module.__doc__, description=module.__doc__)
        module.add_arguments(verb)
        verb.set_defaults(main=module.main)
    return parser


def _is_first_rank() -> bool:
    if launch.launched() == 1:
        return True
    from pde_pareto.runtime.ranks import world

    return world().rank == 0


def _show_warnings_plainly() -> None:
    """Ours are meant for the user, who has no use for a line of source or a copy per rank."""
    usual, first = warnings.showwarning, _is_first_rank()

    def show(message: Warning | str, category: type[Warning], *place: Any, **more: Any) -> None:
        if category not in (GuaranteeWarning, UserWarning):
            usual(message, category, *place, **more)
        elif first:
            print(f"Warning: {message}", file=sys.stderr)

    warnings.showwarning = show


def _fail(message: str, status: int) -> int:
    launch.fail(lambda: print(message, file=sys.stderr), status)
    return status
