"""World coordinates: the spectral axis, its x, and the place of each series on the sky."""

from __future__ import annotations

import re
from collections.abc import Sequence
from functools import cache, partial
from typing import Any

import numpy as np

from ...base.optional import require
from ..disk import OnDemand
from ..evidence import last_long_axis
from ..model import Source, Variable
from . import iraf
from .hdus import leniently

_SPECTRAL = re.compile("WAV|FREQ|ENER|VRAD|VELO|VOPT|ZOPT|FELO|BETA|LAMBDA")
_FRAMES = ("", "-LSR", "-HEL", "-OBS")  # where an algorithm's code would be, in AIPS' headers
_NOT_SPECTRAL = re.compile("RA--|DEC-|.LON|.LAT|..LN|..LT|STOKES")


def spectral_axis(
    header: Any, primary: Any, shape: tuple[int, ...], x_shapes: Sequence[tuple[int, ...]]
) -> int:
    """Return the axis as FITS numbers it: from 1, and from the last of NumPy's."""
    sizes = dict(enumerate(reversed(shape), 1))
    long = [k for k, size in sizes.items() if size > 1]
    types = {k: str(header.get(f"CTYPE{k}", "")).upper() for k in sizes}
    dispersion = header.get("DISPAXIS", primary.get("DISPAXIS"))
    free = [k for k in long if not _NOT_SPECTRAL.match(types[k])]
    declared = [
        *(k for k in long if _SPECTRAL.search(types[k])),
        header.get("WSAXIS"),
        # An extracted spectrum keeps the DISPAXIS of the frame that it came from.
        1 if iraf.system(header) in ("multispec", "equispec") else None,
        1 if types[1] == "MULTISPE" else None,
        dispersion if dispersion in free else None,
        *(k for k in long if "wave" in iraf.label(header, k)[0].lower()),
        *(k for k in free for x in x_shapes if x == (sizes[k],) and list(shape).count(x[0]) == 1),
        free[0] if len(free) == 1 else 3 if len(long) == 3 and 3 in free else None,
    ]
    return int(next((k for k in declared if k in long), len(shape) - last_long_axis(shape)))


def is_on_sky(header: Any, k: int) -> bool:
    kind = str(header.get(f"CTYPE{k}", ""))
    return bool(_NOT_SPECTRAL.match(kind)) and kind != "STOKES"


def positions(header: Any, hdus: Any, k: int, length: int) -> tuple[Any, str, str]:
    """Return x along axis k in the header's own unit, its name and that unit."""
    kind, (iraf_name, iraf_units) = str(header.get(f"CTYPE{k}", "")), iraf.label(header, k)
    name = iraf_name or ("" if kind.upper() in ("LINEAR", "PIXEL") else kind)
    units = str(header.get(f"CUNIT{k}", iraf_units))
    code = kind[4:8] if re.fullmatch(r"-[A-Z0-9]{3}", kind[4:]) else ""
    if _NOT_SPECTRAL.match(kind):
        return None, "", ""
    if code not in _FRAMES:
        return _by_algorithm(header, hdus, k, length, units), name, units
    start = header.get(f"CRVAL{k}", header.get("COEFF0", header.get("W0")) if k == 1 else None)
    if start is None:
        return None, "", ""
    if f"CRVAL{k}" in header:
        step = header.get(
            f"CD{k}_{k}", header.get(f"CDELT{k}", 1.0) * header.get(f"PC{k}_{k}", 1.0)
        )
        reference = header.get(f"CRPIX{k}", 0.0)
    else:  # the older keywords of the SDSS and IRAF
        step, reference = header.get("COEFF1", header.get("WPC", 1.0)), 1.0
    x = start + (np.arange(1, length + 1) - reference) * step
    is_logarithm = header.get("DC-FLAG") == 1 or ("COEFF0" in header and x.max() < 6)
    return 10**x if is_logarithm else x, name, units


def _by_algorithm(header: Any, hdus: Any, k: int, length: int, units: str) -> Any:
    """Have wcslib evaluate an axis that is not linear. It answers in SI units."""
    astropy_wcs, astropy_units = require("astropy.wcs", "io"), require("astropy.units", "io")
    world = astropy_wcs.WCS(header, hdus)
    pixels = np.tile(world.wcs.crpix - 1, (length, 1))
    pixels[:, k - 1] = np.arange(length)
    x, found = world.wcs_pix2world(pixels, 0)[:, k - 1], world.wcs.cunit[k - 1]
    wanted = astropy_units.Unit(
        units.removesuffix("s") if len(units) > 4 else units, parse_strict="silent"
    )
    return found.to(wanted, x) if units and found.is_equivalent(wanted) else x


def _without_axis(header: Any, hdus: Any, number: int, key: str = " ") -> Any:
    """Return the WCS of the other axes, or None if there is none that astropy understands."""
    astropy_wcs, header = require("astropy.wcs", "io"), header.copy()
    count, tag = max(header["NAXIS"], header.get(f"WCSAXES{key.strip()}", 0)), key.strip()
    kept = [k for k in range(1, count + 1) if k != number]
    if not any(f"{name}{k}{tag}" in header for k in kept for name in ("CTYPE", "CRVAL")):
        return None
    for name in (f"CTYPE{number}{tag}", f"CUNIT{number}{tag}"):  # which are often not standard
        header.remove(name, ignore_missing=True)
    try:
        with leniently():
            return astropy_wcs.WCS(header, hdus, key=key, naxis=kept)
    except (ValueError, KeyError, MemoryError):  # wcslib's MemoryError stands for bad parameters
        return None


def cards_without_axis(header: Any, hdus: Any, number: int) -> Any:
    """Return the cards that put a map of the series where the cube is."""
    cards = type(header)()
    for key in " " + "".join(
        sorted({name[-1] for name in header if re.fullmatch(r"CTYPE\d[A-Z]", name)})
    ):
        if (world := _without_axis(header, hdus, number, key)) is not None:
            with leniently():
                cards.update(world.to_header(relax=True))
    return cards


def forget_axis(header: Any, number: int) -> None:
    """Remove what a header says of positions along one axis, in any convention."""
    own = rf"(C(TYPE|UNIT|RPIX|RVAL|DELT|NAME|RDER|SYER)|LTV|CROTA){number}[A-Z]?"
    mixed = rf"(CD|PC|LTM)({number}_\d+|\d+_{number})[A-Z]?|(PV|PS|WAT){number}_\w+"
    older = r"WAT\d_\d+|WCSDIM|DC-FLAG|COEFF[01]|W0|WPC" if number == 1 else "DC-FLAG"
    for name in {name for name in header if re.fullmatch(f"{own}|{mixed}|{older}", name)}:
        header.remove(name, remove_all=True)


def sky_coordinates(header: Any, hdus: Any, source: Source) -> tuple[Variable, ...]:
    """Return each series' longitude and latitude, for formats that have no WCS."""
    shape, number = source.series_shape, len(source.y.shape) - source.axis
    types = [str(header.get(f"CTYPE{k}", "")) for k in range(1, len(shape) + 2) if k != number]
    if len(shape) < 2 or not all(_NOT_SPECTRAL.match(kind) for kind in types[:2]):
        return ()
    world = _without_axis(header, hdus, number)
    if world is None or not world.has_celestial:
        return ()

    @cache
    def both() -> Any:
        return world.celestial.all_pix2world(*np.indices(shape[-2:])[::-1], 0)

    return tuple(
        Variable(
            kind[:4].strip("-").lower(),
            source.series_dims[-2:],
            OnDemand(shape[-2:], float, partial(lambda k: both()[k], k)),
            {"units": "deg"},
            is_coordinate=True,
        )
        for k, kind in enumerate(types[:2])
    )
