"""What the user may say about a file, and the errors that ask for it."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

Column: TypeAlias = str | int

_MOST_LISTED = 20


class UnreadableError(Exception):
    """The file is faulty or ambiguous; the message says how, and what settles it."""


class SeveralError(UnreadableError):
    """The file holds several datasets, and none stands out."""

    def __init__(self, keys: Sequence[str], descriptions: Iterable[str]) -> None:
        super().__init__(
            f"there are several datasets; choose one with --key from {listing(descriptions)}"
        )
        self.keys = keys


@dataclass(frozen=True)
class Options:
    """The keyword arguments of `read`."""

    key: Column | None = None
    x_column: Column | None = None
    y_column: Column | Sequence[Column] | None = None
    weights_column: Column | None = None
    group_column: Column | None = None
    axis: int | None = None
    decimal: str | None = None
    date_order: str | None = None

    @property
    def y_columns(self) -> list[Column]:
        wanted = self.y_column
        if wanted is None:
            return []
        return (
            list(wanted)
            if isinstance(wanted, Iterable) and not isinstance(wanted, str)
            else [wanted]
        )

    @property
    def names_columns(self) -> bool:
        named = (self.x_column, self.y_column, self.weights_column, self.group_column)
        return any(name is not None for name in named)

    def axis_or(self, default: int, ndim: int) -> int:
        axis = default if self.axis is None else self.axis
        if not -ndim <= axis < ndim:
            raise UnreadableError(f"--axis is {axis}, but the data have {ndim} dimension(s)")
        return axis % ndim

    def only_last_axis(self, ndim: int) -> None:
        if self.axis_or(-1, ndim) != ndim - 1:
            raise UnreadableError("its spectra run along the last axis; leave out --axis")

    def only(self, *names: str) -> None:
        """Refuse the options that mean nothing for a format, rather than ignore them."""
        for name, value in vars(self).items():
            if value is not None and name not in (*names, "axis"):
                raise UnreadableError(
                    f"--{name.replace('_', '-')} does not apply to this kind of file"
                )


def listing(items: Iterable[str], most: int = _MOST_LISTED) -> str:
    shown = list(items)
    return ", ".join(shown[:most]) + (f" and {len(shown) - most} more" if shown[most:] else "")


def choose(titles: Sequence[str], key: Column | None, rivals: Sequence[int] | None = None) -> int:
    """Return the position of the dataset with this title or zero-based number.

    Without a key there must be just one among `rivals`, which are all of them by default.
    """
    rivals = range(len(titles)) if rivals is None else rivals
    if key is None and len(rivals) == 1:
        return rivals[0]
    if key is None:
        raise SeveralError([str(k) for k in rivals], (f"{k}: {titles[k]!r}" for k in rivals))
    named = [k for k, title in enumerate(titles) if title.casefold() == str(key).casefold()]
    if len(named) == 1 and isinstance(key, str):
        return named[0]
    if str(key).isdigit() and int(key) < len(titles):
        return int(key)
    problem = "several datasets are named" if named else "there is no dataset"
    known = listing(f"{k}: {title!r}" for k, title in enumerate(titles))
    raise UnreadableError(f"{problem} {key!r}; choose with --key from {known}")


def others(titles: Sequence[str], chosen: int) -> tuple[str, ...]:
    """Name the datasets that were not chosen, each with the key that picks it."""
    return tuple(f"{title} (--key {k})".strip() for k, title in enumerate(titles) if k != chosen)
