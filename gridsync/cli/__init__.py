"""The command line: arguments in, summary out. Nothing heavy is imported until a command runs."""

from gridsync.cli import cases, kuramoto, steady, study, swing, transient
from gridsync.cli.command import app

__all__ = ["app", "main"]

# Importing a module registers its commands, and the help lists them in this order.
_COMMANDS = (steady, swing, transient, study, kuramoto, cases)


def main() -> None:
    app(prog_name="gridsync")
