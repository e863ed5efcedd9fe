"""Limits on input. Each lies far above real use, and turns a damaged file into a quick refusal."""

FILE_BYTES = 64 << 30  # a day of every signal at 20 Hz is about 20 GiB of RINEX
DECOMPRESSED_BYTES = 64 << 30
# Logs shrink 3 to 20 times. The ratio is judged only beyond the first EXPANSION_GRACE_BYTES of output.
EXPANSION_RATIO = 200
EXPANSION_GRACE_BYTES = 64 << 20
COMPRESSION_LAYERS = 3
LINE_BYTES = 1 << 20
# In one file: comments, and stretches of little but blanks. A spreadsheet saves up to 1,048,576 empty rows.
BLANK_LINES = 1_200_000

YAML_BYTES = 1 << 20
YAML_DEPTH = 32
YAML_VALUES = 20_000  # with every alias expanded

HEADER_LINES = 20_000
STRAY_LINES = 100_000  # in a row, that belong to no RINEX epoch or record
SATELLITES_IN_EPOCH = 500  # about 60 are in view at once
SIGNALS_IN_EPOCH = 4_000
OBSERVATION_TYPES = 200  # for one constellation; RINEX 4.02 defines fewer than 100
NAVIGATION_RECORDS = 1_000_000  # in one file; a day of every constellation has about 20,000


def in_words(size: int) -> str:
    """A size in bytes as people say it, such as "64 GiB"."""
    for shift, unit in ((30, "GiB"), (20, "MiB"), (10, "KiB")):
        if size >= 1 << shift:
            return f"{size / (1 << shift):.4g} {unit}"
    return f"{size} bytes"
