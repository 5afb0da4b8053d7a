"""The parts of ParaView's files that are plain text."""

from collections.abc import Iterable
from xml.sax.saxutils import quoteattr

_COLLECTION = """<?xml version="1.0"?>
<VTKFile type="Collection" version="0.1">
  <Collection>
{}  </Collection>
</VTKFile>
"""
EMPTY_GRID = """<?xml version="1.0"?>
<VTKFile type="UnstructuredGrid" version="0.1">
  <UnstructuredGrid><Piece NumberOfPoints="0" NumberOfCells="0">
    <Points><DataArray type="Float64" NumberOfComponents="3" format="ascii"/></Points>
    <Cells>
      <DataArray type="Int64" Name="connectivity" format="ascii"/>
      <DataArray type="Int64" Name="offsets" format="ascii"/>
      <DataArray type="UInt8" Name="types" format="ascii"/>
    </Cells>
  </Piece></UnstructuredGrid>
</VTKFile>
"""


def collection(entries: Iterable[tuple[float, int, str]]) -> str:
    """A .pvd file, from the time, the part and the relative path of each piece."""
    lines = (
        f'    <DataSet timestep="{time!r}" part="{part}" file={quoteattr(path)}/>\n'
        for time, part, path in entries
    )
    return _COLLECTION.format("".join(lines))
