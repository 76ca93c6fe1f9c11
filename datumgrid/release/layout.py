"""The names in an output folder. Users' programs rely on them."""

RELEASE_FORMAT = 1
DEFAULT_OUT = "data/processed"

LATEST = "latest.json"
RELEASES = "releases"
REJECTED = "rejected"

MANIFEST = "manifest.json"
INPUTS = "inputs"
HELMERT = "helmert.json"
LEICA_PARAMETERS = "leica_parameters.txt"
PROJ_PIPELINE = "helmert_pipeline.txt"
STATIONS = "stations.parquet"
VALIDATION = "validation.csv"
CHECKPOINTS = "checkpoints.parquet"
CROSS_VALIDATION = "cross_validation.csv"
REPORT = "report.html"
# Only in a release pulled in part: the files that were not asked for.
NOT_PULLED = "not_pulled.json"
