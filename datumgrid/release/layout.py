"""The names in an output folder. Users' programs rely on them."""

# A release has the lowest format that no earlier datumgrid would misapply: a velocity model as one year's motion, or
# nested grids as the outer one alone. A deformation model has other files, and an earlier datumgrid would take points
# across an earthquake that it does not hold, or move one that is dated within the span of a jump.
FORMATS = 1, 2, 3, 4, 5, 6, 7
RELEASE_FORMAT, VELOCITY_MODEL_FORMAT, SUBGRID_FORMAT, DEFORMATION_FORMAT, UNHELD_FORMAT, SPAN_FORMAT = FORMATS[:6]
GEOID_FORMAT = 7  # with other files again
DEFORMATION_FORMATS = DEFORMATION_FORMAT, UNHELD_FORMAT, SPAN_FORMAT
DEFAULT_OUT = "data/processed"

LATEST = "latest.json"
INDEX = "index.html"
INDEX_MARK = '<meta name="generator" content="datumgrid">'  # marks an index page as written by datumgrid
TRUSTED_KEY = "trusted.pub"  # only in a folder that was pulled with a key
RELEASES = "releases"
REJECTED = "rejected"
WAITING = "waiting"  # for a person's approval

MANIFEST = "manifest.json"
SIGNATURE = "manifest.json.minisig"
INPUTS = "inputs"
RAW_INPUT_INDEX = "input_index.json"  # only where inputs/ holds the users' own files, as it did up to version 1.4.0
HELMERT = "helmert.json"
LEICA_PARAMETERS = "leica_parameters.txt"
PROJ_PIPELINE = "helmert_pipeline.txt"
STATIONS = "stations.parquet"
DISTRUSTED = "distrusted.parquet"
VALIDATION = "validation.csv"
CHECKPOINTS = "checkpoints.parquet"
CROSS_VALIDATION = "cross_validation.csv"
REPORT = "report.html"
CONVERTER = "converter.html"
VELOCITY_NETCDF, VELOCITY_GEOTIFF = "velocity.nc", "velocity.tif"
# Only in a deformation model.
COMPONENTS, COEFFICIENTS, UNEXPLAINED_STEPS = "components.json", "coefficients.parquet", "unexplained_steps.parquet"
TRIALS = "trials.csv"
SERIES_PAGE = "series.html"
DROPPED_ROWS = "dropped_rows.parquet"
SERIES_CHECK = "series_check.parquet"
# Only in a geoid.
GEOID, BLOCKS = "geoid.json", "blocks.csv"
# Only in a release pulled in part: the files that were not asked for.
NOT_PULLED = "not_pulled.json"
