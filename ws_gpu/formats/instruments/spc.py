"""Galactic's SPC, through spc-io."""

from __future__ import annotations

from contextlib import ExitStack
from pathlib import Path

import numpy as np

from ...base.optional import require
from ..disk import check_whole
from ..model import Source, as_text
from ..options import Options, UnreadableError
from .quiet import quiet
from .rows import from_rows

_LABELS = {
    "XWAVEN": "wavenumber (1/cm)",
    "XRAMANS": "Raman shift (1/cm)",
    "XUMETR": "wavelength (µm)",
    "XNMETR": "wavelength (nm)",
    "XSECS": "time (s)",
    "XMINUTS": "time (min)",
    "XHERTZ": "frequency (Hz)",
    "XMUNITS": "mass (m/z)",
    "XPPM": "shift (ppm)",
    "XEV": "energy (eV)",
    "XDEGRS": "angle (deg)",
    "YABSRB": "absorbance",
    "YTRANS": "transmittance",
    "YREFLEC": "reflectance",
    "YKMONK": "Kubelka-Munk",
    "YLOGDR": "log 1/R",
    "YCOUNT": "counts",
    "YINTENS": "intensity",
}


def read(path: Path, options: Options, keep: ExitStack) -> Source:
    options.only()
    check_whole(path.stat().st_size)
    with path.open("rb") as file, quiet("spc_io"):
        if file.peek(2)[1:2] != b"K":
            raise UnreadableError(
                "SPC files from before 1996, and big-endian ones, are not supported; "
                "save it again, or export it as text"
            )
        # The library's high level sorts the spectra anew after adding each one.
        raw = require("spc_io.low_level", "io").SpcRaw.from_bytes_io(file)
    header, parts = raw.main_header, raw.subs
    if not header.ftflgs.TMULTI:  # a lone spectrum's scale is in the main header
        parts[0].header.subexp = header.fexp
    if header.ftflgs.TXYXYS:
        xs = [part.xarray for part in parts]
    elif header.ftflgs.TXVALS:
        xs = [raw.xarray]
    else:
        xs = [np.linspace(header.ffirst, header.flast, header.fnpts)]
    places = {name: [getattr(part, name) for part in parts] for name in "zw"}
    own = [as_text(text) for text in bytes(header)[218:248].split(b"\0")] * header.ftflgs.TALABS
    x_label, y_label = (*own, "", "")[:2]
    return from_rows(
        [part.yarray for part in parts],
        xs,
        options,
        {name: values for name, values in places.items() if None not in values},
        x_label=x_label or _LABELS.get(str(header.fxtype), ""),
        y_label=y_label or _LABELS.get(str(header.fytype), ""),
        groups={"": {"comment": as_text(header.fcmnt)} if header.fcmnt else {}},
        unread=("the log",) * bool(header.flogoff),
    )
