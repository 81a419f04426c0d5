"""Readers for the files and Python objects that a user supplies.

A reader gives the same result for any ordinary way of saving a file, says in `notes` what it assumed or dropped,
and raises `InputError` with the file and line where a file is wrong or could mean two things.
"""

from sensornet.readers.ids import id_key
from sensornet.readers.links import Links, read_links
from sensornet.readers.matrix import read_matrix
from sensornet.readers.options import Columns, TableFormat
from sensornet.readers.positions import Positions, read_positions
from sensornet.readers.recording import Recording, read_recording

__all__ = [
    "Columns",
    "Links",
    "Positions",
    "Recording",
    "TableFormat",
    "id_key",
    "read_links",
    "read_matrix",
    "read_positions",
    "read_recording",
]
