"""Options whose help shows the library's own default and choices, so that none is typed twice."""

import copy
from collections.abc import Callable, Iterable
from typing import Any

import click


class LibraryOption(click.Option):
    """An option that is None unless given. The library is imported only to show the help.

    Args:
        library_default: returns the default to show.
        library_choices: returns the values to list.
    """

    def __init__(
        self,
        *flags: Any,
        library_default: Callable[[], object] | None = None,
        library_choices: Callable[[], Iterable[object]] | None = None,
        **details: Any,
    ) -> None:
        super().__init__(*flags, **details)
        self._library_default, self._library_choices = library_default, library_choices

    def type_cast_value(self, ctx: click.Context, value: Any) -> Any:
        try:
            return super().type_cast_value(ctx, value)
        except click.BadParameter as error:
            if self.multiple and any("," in str(each) for each in value):
                cure = f"Give {self.opts[0]} once for each value, with no commas."
                raise click.BadParameter(f"{error.message} {cure}", ctx, self) from None
            raise

    def get_help_record(self, ctx: click.Context) -> tuple[str, str] | None:
        shown = copy.copy(self)
        if self._library_choices:
            shown.metavar = f"[{'|'.join(map(str, self._library_choices()))}]"
        default = self._library_default() if self._library_default else None
        if default is not False and default not in (None, (), []):
            text = f"{default:.10g}" if isinstance(default, float) else default
            shown.help = f"{self.help}  [default: {text}]"
        return click.Option.get_help_record(shown, ctx)
