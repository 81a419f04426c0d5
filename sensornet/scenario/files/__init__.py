"""Readers for the files that a user supplies.

A reader gives the same result for any ordinary way of saving a file, says in `notes` what it assumed or dropped,
and raises `InputError` with the file and line where a file is wrong or could mean two things.
"""

from sensornet.scenario.files.ids import id_key
from sensornet.scenario.files.links import Links, read_links
from sensornet.scenario.files.matrix import read_matrix
from sensornet.scenario.files.options import TableFormat
from sensornet.scenario.files.positions import Positions, read_positions
from sensornet.scenario.files.recording import Recording, read_recording
from sensornet.scenario.files.yaml_text import Document, dump_yaml, load_yaml, parse_yaml_value

__all__ = [
    "Document",
    "Links",
    "Positions",
    "Recording",
    "TableFormat",
    "dump_yaml",
    "id_key",
    "load_yaml",
    "parse_yaml_value",
    "read_links",
    "read_matrix",
    "read_positions",
    "read_recording",
]
