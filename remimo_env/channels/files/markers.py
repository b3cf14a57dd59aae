"""The variables, or CSV columns, that mark remimo's own files and hold their format version."""

# Version 2 adds `port_order`.
FORMAT_VERSION = 2
CHANNELS_MARKER = "remimo_channels"
TRACKS_MARKER = "remimo_tracks"
ALLOCATION_MARKER = "remimo_allocation"
SITE_MARKER = "remimo_site"
# Version 3 of allocations adds all drops in one file, and further values of each user.
VERSIONS = {CHANNELS_MARKER: FORMAT_VERSION, TRACKS_MARKER: FORMAT_VERSION, ALLOCATION_MARKER: 3}
# A marker also says what the axes of omega are. Tracks have their own, so that no release takes them for drops.
MARKED_AXES = {CHANNELS_MARKER: "dknm", TRACKS_MARKER: "dtknm"}


def check_version(version: object) -> None:
    """Refuse a channel format that this release does not know."""
    if version not in range(1, FORMAT_VERSION + 1):
        raise ValueError(f"it is not in a channel format up to version {FORMAT_VERSION}, so it needs a newer remimo")
