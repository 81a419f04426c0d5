import pytest


@pytest.fixture
def line(tmp_path):
    """far - relay - sink, 30 m and 100 m apart."""
    (tmp_path / "links.csv").write_text("from,to\nfar,relay\nrelay,sink\n")
    (tmp_path / "places.csv").write_text("id,x,y\nfar,0,0\nrelay,30,0\nsink,130,0\n")
    return {"kind": "file", "links": tmp_path / "links.csv", "positions": tmp_path / "places.csv"}
