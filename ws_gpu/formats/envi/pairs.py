"""Which header goes with which data file. ENVI pairs them by name alone."""

from __future__ import annotations

from collections.abc import Collection
from pathlib import Path

_SUFFIXES = ("", ".img", ".dat", ".raw", ".bin", ".bsq", ".bil", ".bip", ".sli", ".hyspex")


def header_of(path: Path) -> Path | None:
    """Return the header that describes a data file, if there is one."""
    if path.suffix.lower() not in _SUFFIXES and not _is_header(Path(f"{path}.hdr")):
        return None
    return next(filter(_is_header, _header_names(path)), None)


def data_files(header: Path) -> list[Path]:
    """Return the files that a header may describe, in the order in which other tools try them."""
    stem = header.with_suffix("")
    names = dict.fromkeys(stem.name + end for end in (*_SUFFIXES, *map(str.upper, _SUFFIXES)))
    return [path for name in names if (path := stem.with_name(name)).is_file()]


def check_new(targets: Collection[Path]) -> None:
    """Refuse outputs that would join a pair other than their own."""
    for target in targets:
        if target.suffix.lower() == ".hdr":
            data = target.with_suffix(".img")
            for other in data_files(target):
                if not (data.exists() and other.samefile(data)):
                    raise ValueError(
                        f"{target} would be taken for the header of {other}; choose another name"
                    )
            if target.resolve().with_suffix(".img") != data.resolve():
                raise ValueError(
                    f"links would part {target} from {data}; link both, or choose another name"
                )
        elif target.suffix.lower() in _SUFFIXES:
            for header in filter(_is_header, _header_names(target)):
                if not any(own.exists() and own.samefile(header) for own in targets):
                    raise ValueError(
                        f"{target} would be taken for the data of {header}; choose another name"
                    )


def _header_names(path: Path) -> list[Path]:
    stems = (path, path.with_suffix(""))
    return [Path(f"{stem}{end}") for stem in stems for end in (".hdr", ".HDR")]


def _is_header(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return b"ENVI" in file.read(64).replace(b"\0", b"")
