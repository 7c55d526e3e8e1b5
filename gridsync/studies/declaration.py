"""`@analysis` reads a function's signature, from which its command and its study keys follow."""

import functools
import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar, cast, get_args

from gridsync.io.load import load
from gridsync.io.tables.table import TableFormat
from gridsync.model.grid import Grid
from gridsync.runner import RunOptions, check_options
from gridsync.studies.option import Option
from gridsync.studies.result import Result

Function = TypeVar("Function", bound=Callable[..., Result])


@dataclass(frozen=True)
class Declaration:
    """What the command line and study files know of an analysis."""

    signature: inspect.Signature
    options: dict[str, Option]  # a parameter without an Option is for Python alone
    rehearsal: Callable[..., object] | None
    gated: bool

    @property
    def required(self) -> list[str]:
        return [name for name in self.options if self._default(name) is inspect.Parameter.empty]

    @property
    def reads_tables(self) -> bool:
        return "table_format" in self.signature.parameters

    @property
    def uses_runner(self) -> bool:
        return "options" in self.signature.parameters

    def checked(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """The `given` arguments, with each option's value as its check returns it."""
        return {
            name: self.options[name].check(name, value)
            if name in self.options and not (value is None and self._default(name) is None)
            else value
            for name, value in given.items()
        }

    def supplied(self, table_format: TableFormat, run: RunOptions) -> dict[str, Any]:
        """As much of the table format and of the runner's options as the function takes."""
        offered = {"table_format": table_format, "progress": bool(run.get("progress"))}
        taken = {name: value for name, value in offered.items() if name in self.signature.parameters}
        return {**taken, **run} if self.uses_runner else taken

    def rehearse(self, grid: Grid, given: Mapping[str, Any]) -> None:
        """Raise what the analysis would raise about its input, without doing its work."""
        if self.rehearsal is None:
            return
        call = self.signature.bind(grid, **given)
        call.apply_defaults()
        wanted = inspect.signature(self.rehearsal).parameters
        takes_all = any(parameter.kind is parameter.VAR_KEYWORD for parameter in wanted.values())
        self.rehearsal(**{name: call.arguments[name] for name in (call.arguments if takes_all else wanted)})

    def _default(self, name: str) -> Any:
        return self.signature.parameters[name].default


def analysis(
    *, rehearsal: Callable[..., object] | None = None, gated: bool = False
) -> Callable[[Function], Function]:
    """Mark a public function as an analysis. Its body gets a loaded `grid` and checked options.

    The first line of its docstring is the command's help. It may take `table_format`, and either
    `progress` or the runner's `**options`.

    `rehearsal` makes the checks that need the grid or several options, so that a study file can fail before
    any work starts. It gets the arguments that it names, or all if it takes `**others`. The body has to
    make these checks too. With `gated`, the command takes the gates, such as --min-margin.
    """

    def declare(function: Function) -> Function:
        signature = inspect.signature(function)
        options = {
            name: found
            for name, parameter in signature.parameters.items()
            if (found := _option_in(parameter.annotation))
        }
        declaration = Declaration(signature, options, rehearsal, gated)

        @functools.wraps(function)
        def checking(*arguments: Any, **keywords: Any) -> Result:
            try:
                given = declaration.checked(signature.bind(*arguments, **keywords).arguments)
            except TypeError as error:
                raise TypeError(f"{function.__name__}() {error}") from None
            check_options(run := given.pop("options", {}))
            return function(load(given.pop("grid")), **given, **run)

        checking.declaration = declaration  # type: ignore[attr-defined]
        return cast(Function, checking)

    return declare


def _option_in(annotation: Any) -> Option | None:
    """The Option of `Annotated[T, option]`, also where that is part of a union."""
    if isinstance(annotation, Option):
        return annotation
    return next(filter(None, map(_option_in, get_args(annotation))), None)
