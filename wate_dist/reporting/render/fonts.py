"""A small copy of the figures' typeface. Embedding the whole one is a third of a figure's time."""

import functools
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import matplotlib
from fontTools import subset
from matplotlib import font_manager

SETTINGS_LOCK = threading.RLock()  # matplotlib's settings are the whole process's
_WHOLE, _SMALL = "DejaVu Sans", "wate_dist Latin"
_CHARACTERS = [*range(0x20, 0x100), ord("\N{MINUS SIGN}"), ord("\N{HORIZONTAL ELLIPSIS}")]


@functools.cache
def _registered() -> tempfile.TemporaryDirectory[str]:
    """Returns the copies' folder, which lasts as long as the process."""
    folder = tempfile.TemporaryDirectory(ignore_cleanup_errors=True)
    options = subset.Options(layout_features=[], legacy_kern=True, name_IDs=["*"])
    options.drop_tables += ["FFTM", "MATH", "GPOS", "GSUB", "GDEF"]
    for weight in ("normal", "bold"):
        whole = font_manager.findfont(font_manager.FontProperties(family=[_WHOLE], weight=weight))
        path, subsetter = str(Path(folder.name, f"{weight}.ttf")), subset.Subsetter(options)
        with subset.load_font(str(whole), options) as font:
            subsetter.populate(unicodes=_CHARACTERS)
            subsetter.subset(font)
            font.save(path)
        entry = font_manager.ttfFontProperty(font_manager.get_font(path))
        font_manager.fontManager.ttflist.append(replace(entry, name=_SMALL))
    return folder


@contextmanager
def small_fonts() -> Iterator[None]:
    """Other characters fall back on the whole typeface. A user's own choice of one is kept."""
    with SETTINGS_LOCK, matplotlib.rc_context():
        settings = matplotlib.rcParams
        if (settings["font.family"], settings["font.sans-serif"][0]) == (["sans-serif"], _WHOLE):
            _registered()
            settings["font.family"] = [_SMALL, _WHOLE]
        yield
