"""An error's traceback holds each frame's arrays, and a notebook holds the last error."""

from __future__ import annotations

import traceback


def drop_locals(error: BaseException | None) -> None:
    """Free what the frames of an error and of its causes hold. Their lines can still be shown."""
    seen = set()
    while error is not None and id(error) not in seen:
        seen.add(id(error))
        traceback.clear_frames(error.__traceback__)
        error = error.__cause__
