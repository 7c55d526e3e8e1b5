"""The `compile` command."""

import logging
import sys

from gridsync.base.errors import InputError
from gridsync.cli.common import guarded


def compile_kernels() -> None:
    """Compile every solver now, for an image or a cluster."""
    from gridsync.base import compiled
    from gridsync.base.compiler import cache, machine
    from gridsync.cli import terminal
    from gridsync.studies.ahead import compile_ahead

    with guarded():
        processor = machine.target()[2]
        logging.getLogger("gridsync").setLevel(logging.WARNING)
        compile_ahead(lambda part: print(f"Compiling {part}.", flush=True))
        if None in (homes := compiled.homes()):
            raise InputError(
                f"The compiled solvers could not be written to {cache.folders()[0]}. "
                "Set GRIDSYNC_CACHE_DIR to a folder that has room and can be written."
            )
    with terminal.while_read(sys.stdout):
        places = " and ".join(sorted(repr(str(home))[1:-1] for home in homes))
        print(f"The solvers are compiled for the processor {processor}, in {places}")
