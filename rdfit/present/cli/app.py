"""The commands, and how errors reach the user."""

import io
import os
import sys
import warnings
from typing import Annotated, Any

import typer

from rdfit.present.cli import analyse, files, plan, reopen
from rdfit.present.cli.shared import grouped, interrupted
from rdfit.support.errors import Interrupted, RdfitError, RdfitWarning
from rdfit.support.version import __version__

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
for command in (
    files.init,
    files.describe,
    files.convert,
    analyse.diagnose,
    analyse.fit,
    analyse.select,
    analyse.search,
    analyse.report,
    plan.simulate,
    plan.power,
):
    app.command()(grouped(command))
app.command("open")(grouped(reopen.open_saved))


def _version(asked: bool) -> None:
    if asked:
        print(f"rdfit {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[bool, typer.Option("--version", callback=_version, help="Show the version.")] = False,
) -> None:
    """Capture-recapture analysis: field sheet in; diagnostics, ranked models and a report out."""


def _say(prefix: str, message: object) -> None:
    text = "".join(char if char.isprintable() or char == "\n" else " " for char in str(message))
    print("\n".join(f"{prefix}: {line}" for line in text.split("\n")), file=sys.stderr)


def run(arguments: list[str] | None) -> None:
    """Bad input is a line or two on standard error, and exit status 2. After Ctrl-C it is 130."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # a legacy console cannot show every label
    os.environ["JAX_PLATFORMS"] = "cpu"  # JAX would otherwise claim any GPU, which rdfit does not use
    arguments = sys.argv[1:] if arguments is None else arguments
    with warnings.catch_warnings():
        usual = warnings.showwarning

        def show(message: Any, category: type[Warning], *rest: Any, **more: Any) -> None:
            if issubclass(category, Interrupted):
                interrupted.set()
            _say("note", message) if issubclass(category, RdfitWarning) else usual(message, category, *rest, **more)

        interrupted.clear()
        warnings.showwarning = show
        warnings.simplefilter("always", RdfitWarning)
        try:
            app(arguments, prog_name="rdfit", obj=arguments)
        except RdfitError as error:
            _say("error", error)
            sys.exit(2)
        except SystemExit:
            if not interrupted.is_set():
                raise
            sys.exit(130)
