"""The `queuebounds` command: its subcommands, and how their ends become exit statuses."""

import gc
import os
import sys
import warnings
from collections.abc import Callable, Sequence
from typing import Annotated

import typer

from ..models.errors import GuaranteeError, QueueboundsError
from ..models.progress import listening
from ..sim.runs.cores import cores
from .examples import examples
from .fitting import fit
from .interrupts import INTERRUPTED, guarded
from .judging import audit, check, validate
from .messages import Progress, end_progress, tell
from .planning import measures, staff
from .printing import write
from .simulating import series, simulate, sweep
from .solving import bounds, solve, warmup
from .streams import drop_unwritten, writable

app = typer.Typer(
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)

_COMMANDS: list[Callable[..., None]] = [validate, solve, simulate, bounds, warmup, audit, check]
_COMMANDS += [fit, measures, staff, series, sweep, examples]
for _command in _COMMANDS:
    _summary = (_command.__doc__ or "").partition("\n\n")[0]  # whole, where typer cuts it
    app.command(short_help=_summary)(_command)


def _print_version(wanted: bool) -> None:
    if wanted:
        from ..reports.versions import version

        write(f"queuebounds {version('queuebounds')}\n")
        raise typer.Exit


@app.callback(invoke_without_command=True)
def _top(
    context: typer.Context,
    version: Annotated[
        bool,
        typer.Option(
            "--version", help="Print the version.", callback=_print_version, is_eager=True
        ),
    ] = False,
) -> None:
    """Simulate, solve and bound queues whose rates change with time, and check that all agree.

    Start with: queuebounds validate catastrophe-1 --out out

    Exit status: 0 passed, 1 a check failed or a guarantee could not be given, 2 bad input.
    """
    if context.invoked_subcommand is None:
        write(context.get_help() + "\n")


def _failure(error: BaseException) -> tuple[str, int]:
    """The message and the exit status of an error."""
    if isinstance(error, typer.TyperException):
        context = getattr(error, "ctx", None)
        command = context.command_path if context else "queuebounds"
        message = error.format_message()
        return f"{message}{'' if message.endswith(('.', '?')) else '.'} See `{command} --help`.", 2
    if isinstance(error, MemoryError):
        return "the machine's memory limit was reached; use fewer points, paths or states", 2
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename or 'output'}: {error.strerror.lower()}", 2
    return str(error), 1 if isinstance(error, GuaranteeError) else 2


@writable()
def run(arguments: Sequence[str]) -> int:
    """Run one command line in this process, and return its exit status."""
    try:
        with warnings.catch_warnings(), listening(Progress()):
            warnings.showwarning = lambda message, *_, **__: tell(f"warning: {message}")
            return app(list(arguments), prog_name="queuebounds", standalone_mode=False) or 0
    except (KeyboardInterrupt, typer.Abort):
        return INTERRUPTED
    except (QueueboundsError, typer.TyperException, OSError, MemoryError) as error:
        message, status = _failure(error)
        tell(f"error: {message}")
        return status
    finally:
        end_progress()


def as_process() -> int:
    """Run the process's own command line, with settings that a guest in another must not touch."""
    # The libraries load a great many objects that never die, and searching them is slow.
    # A small command ends before the first search.
    gc.set_threshold(500_000)
    gc.callbacks.append(lambda *_: gc.set_threshold(50_000))
    if (count := cores()) < (os.cpu_count() or 1):  # BLAS knows nothing of a container's quota
        os.environ.setdefault("OMP_NUM_THREADS", str(count))
    status = run(sys.argv[1:])
    gc.freeze()
    drop_unwritten()
    return status


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command line, or else the process's own, in which case its signals are taken over."""
    return guarded(as_process) if arguments is None else run(arguments)
