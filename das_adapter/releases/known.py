"""Tell by its content which release a folder holds."""

from pathlib import Path

from das_adapter.releases.e2e import EndToEnd
from das_adapter.releases.later import Demonstration, Dhc, Redistricting
from das_adapter.releases.production import WholeDhc, WholeRedistricting
from das_adapter.releases.release import PRIMITIVES_FILE, Release
from dpcheck.errors import InputError
from dpcheck.files import StrPath

RELEASES: tuple[type[Release], ...] = (EndToEnd, Demonstration, Redistricting, Dhc)
_WITH_TOPDOWN: dict[type[Release], type[Release]] = {
    Redistricting: WholeRedistricting,
    Dhc: WholeDhc,
}

# Where the Bureau's repositories keep the folder that holds `programs`. In the DHC release
# `source` is a link to `das_decennial`, and `git apply` refuses a path through a link.
SOURCE_FOLDERS = (".", "das_decennial", "source")


def recognise(home: StrPath) -> Release:
    """The release in the checkout `home`. Nothing in it is imported or changed."""
    folder = Path(home).expanduser().resolve()
    if not folder.is_dir():
        raise InputError(f"--das-home: {home} is not a folder; give the root of a DAS checkout")
    for name in SOURCE_FOLDERS:
        root = folder / name
        try:
            primitives = (root / PRIMITIVES_FILE).read_text(encoding="utf-8", errors="replace")
        except OSError:
            continue
        for release in RELEASES:
            if release.matches(root, primitives):
                return release(folder, root)
    raise InputError(
        f"--das-home: {home} is not a known DAS release (looked for its {PRIMITIVES_FILE}). "
        "Give the root of a clone of github.com/uscensusbureau/census2020-das-e2e or of a later "
        "release, or leave out --das-home to use the embedded TopDown"
    )


def with_topdown(release: Release) -> Release:
    """The same checkout with its TopDown, where that is run. `recognise` gives 2020's noise."""
    return _WITH_TOPDOWN.get(type(release), type(release))(release.home, release.root)
