"""The command line: arguments in, summary out. Nothing heavy is imported until a command runs."""

from gridsync.cli import cases, kuramoto, steady, study, swing, transient
from gridsync.cli.command import app

__all__ = ["app", "main"]

# Importing a module registers its commands; the help lists them in this order.
_MODULES = [module.__name__ for module in (steady, swing, transient, kuramoto, study, cases)]
app.registered_commands.sort(key=lambda command: _MODULES.index(command.callback.__module__))


def main() -> None:
    app(prog_name="gridsync")
