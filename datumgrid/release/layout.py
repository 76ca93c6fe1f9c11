"""The names in an output folder. Users' programs rely on them."""

# A velocity model has format 2, since datumgrid 1.0 would apply it as one year's motion. All else has format 1.
RELEASE_FORMAT, VELOCITY_MODEL_FORMAT = 1, 2
DEFAULT_OUT = "data/processed"

LATEST = "latest.json"
INDEX = "index.html"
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
CONVERTER = "converter.html"
VELOCITY_NETCDF, VELOCITY_GEOTIFF = "velocity.nc", "velocity.tif"
# Only in a release pulled in part: the files that were not asked for.
NOT_PULLED = "not_pulled.json"
