"""The command line. Each command reads options, calls a public function and prints its result.

The commands are grouped by topic, and only the module of the one that is typed is loaded. These
modules import numpy and the other large libraries inside their functions, so that `--help` is
quick.
"""

import atexit
import gc
import io
import logging
import signal
import sys
from collections.abc import Iterable
from importlib import import_module
from typing import Annotated

import typer

import sweep
from sweep.cli import output
from sweep.errors import InputError, SweepError

# Each command is the function NAME_command of the module named here. `--help` keeps this order.
COMMANDS = {
    **dict.fromkeys(["init", "run", "submit", "plan"], "studies"),
    **dict.fromkeys(["status", "verify", "diff"], "stores"),
    **dict.fromkeys(["table", "report", "export", "cite"], "results"),
    "sky": "skies",
    **dict.fromkeys(["power", "mdb"], "detection"),
    **dict.fromkeys(["risk", "protection"], "integrity"),
    **dict.fromkeys(["positioning", "convergence"], "skies"),
    "detect": "detection",
    "resolve": "resolve",
    **dict.fromkeys(["rtk", "noise", "check"], "rtk"),
    "list": "studies",
}


def application(commands: Iterable[str] = COMMANDS) -> typer.Typer:
    """Build the application with these commands, importing only their modules."""
    app = typer.Typer(
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )
    app.callback()(_options)
    for name in commands:
        command = getattr(import_module(f"sweep.cli.{COMMANDS[name]}"), f"{name}_command")
        summary = (command.__doc__ or "").partition("\n")[0]  # Click would cut it short.
        app.command(name, short_help=summary)(command)
    return app


def __getattr__(name: str) -> typer.Typer:
    """Build `app`, which has all the commands, only when it is asked for."""
    if name != "app":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return application()


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"gnss-sweep {sweep.__version__}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Which faults a GNSS carrier-phase model can detect, anywhere and at any time.

    Times are GPS time. Exit status: 0 done; 1 failed, incomplete or different; 2 bad input;
    130 interrupted.

    \b
    Example:
      sweep run yin2025 --times 2 --out try.zarr && sweep table try.zarr
    """


def main(arguments: list[str] | None = None) -> None:
    """Run one command, and turn any error into a message and an exit status."""
    # Collecting garbage among the libraries' objects, as they load and again at exit, would take a
    # quarter of a short command's time.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    if isinstance(sys.stdout, io.TextIOWrapper):  # A locale may lack a name's letters.
        sys.stdout.reconfigure(errors="backslashreplace")
    log = logging.getLogger("sweep")
    log.handlers, log.propagate = [output.ToStandardError()], False
    log.setLevel(logging.INFO)
    # SIGTERM and the loss of the terminal clean up as Ctrl-C does. `nohup` is respected.
    for number in (signal.SIGTERM, getattr(signal, "SIGHUP", signal.SIGTERM)):
        if signal.getsignal(number) == signal.SIG_DFL:
            signal.signal(number, signal.default_int_handler)
    given = sys.argv[1:] if arguments is None else arguments
    named = [name for name in given[:1] if name in COMMANDS]  # The others need not be loaded.
    try:
        application(named or COMMANDS)(arguments, prog_name="sweep")
    except SweepError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
    except KeyboardInterrupt:
        sys.exit(130)
