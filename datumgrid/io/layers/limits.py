"""The largest layers that are taken. docs/layers.md lists them."""

MAX_ARCHIVE_MEMBERS = 20_000
MAX_UNPACKED_BYTES = 32 * 1024**3
# A .dbf of wide, empty fields packs about a hundredfold, and zeros a thousandfold. Small archives are spared the test.
MAX_PACKING_RATIO = 300
SMALL_ARCHIVE_BYTES = 128 * 1024**2
MAX_NESTING = 100  # of XML elements, of geometry collections in GeoJSON, and of blocks in blocks
MAX_FEATURE_BYTES = 256 * 1024**2  # one feature is always held in memory whole
MAX_HELD_BYTES = 1024**3  # of a file that GDAL or ezdxf holds in memory whole
MAX_DRAWN_ENTITIES = 100_000_000  # of a drawing, with every block written out


def size_text(size_bytes: float) -> str:
    return f"{size_bytes / 1024**3:,.3g} GiB" if size_bytes >= 1024**3 else f"{size_bytes / 1024**2:,.3g} MiB"


def feature_too_large() -> str:
    return f"a feature is over the limit of {size_text(MAX_FEATURE_BYTES)}. Split it in a GIS."


def nested_too_deep(what: str) -> str:
    return f"{what} are nested deeper than the limit of {MAX_NESTING}"
