"""Tables of measurements, as people save them."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from firedrake_cutfem import InputError
from firedrake_cutfem.results.measured import key_of, read_measured

CLEAN = "time,max_y,area\n0,1.5,2e-3\n0.25,-0.125,\n0.5,1250.5,4e-3\n"
SAVED = {
    "windows": CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
    "unicode text": CLEAN.replace(",", "\t").encode("utf-16"),
    "german": "sep=;\n" + CLEAN.replace(",", ";").replace(".", ","),
    "quoted commas": '"time","max_y","area"\n"0","1,5","0,002"\n"0,25","-0,125",""\n"0,5","1250,5","0,004"\n',
    "title and units": "Drop 3, time series\n\nTime (s), Max Y [m], AREA (m²),,\n"
    + CLEAN.split("\n", 1)[1]
    + ",,,,\n",
    "code page": ("time (µs)" + CLEAN[4:]).encode("cp1252"),
    "pandas": ",time,max_y,area\n0,0.5,1250.5,4E-03\n1,0,1.5,2e-3\n2,0.25,−0.125,NaN\n",
    "spaces": "# heights in time\ntime  max_y  area\n0  1.5  2e-3\n0.25  -0.125  nan\n0.5  1250.5  4e-3\n",
    "remarks": "time,Remarks,max_y,area\n0,lamp on,1.5,2e-3\n0.25,,-0.125,\n0.5,see run 2,1250.5,4e-3\n",
    "numpy": "# " + CLEAN,
}


def read(tmp_path, contents):
    path = tmp_path / "data.csv"
    path.write_bytes(contents.encode() if isinstance(contents, str) else contents)
    return read_measured(path)


@pytest.mark.parametrize("contents", [CLEAN, *SAVED.values()], ids=["clean", *SAVED])
def test_saved_table_gives_the_clean_values(tmp_path, contents):
    data = read(tmp_path, contents)
    assert list(map(key_of, data.names)) == ["max-y", "area"]
    found = list(zip(data.times, data.columns, data.values, strict=True))
    assert found == [(0, 0, 1.5), (0, 1, 2e-3), (0.25, 0, -0.125), (0.5, 0, 1250.5), (0.5, 1, 4e-3)]


@pytest.mark.parametrize(
    "contents, message",
    [
        ("", "heading 'time'"),
        ("t,max_y\n0,1\n", "heading 'time'"),
        ("time,max_y\n", "no measured values"),
        ("time,max_y,Max Y\n0,1,1\n", "twice"),
        ("time,max_y\n0,1\n0,5,1,25\n", "line 3: there are more values"),
        ("time,max_y\n0,1 mm\n", "line 2, max_y: '1 mm' is no plain number"),
        ("time,max_y\n0,1e999\n", "no plain number"),
        ('time,max_y\n0.5,"1,250"\n', "line 2: the comma in '1,250' may mark decimals or thousands"),
        ("time;max_y\n0;1.250,5\n", "no plain number"),
        ("time,max_y\n0,1\n#REF!,2\n", "line 3, time: '#REF!' is no plain number"),
        ("time,max_y\n0,1\n1,lost\n", "line 3, max_y: 'lost' is no plain number"),
        ("time,max_y\n,1\n", "needs a time"),
        ("time,max_y\n-1,1\n", "negative"),
        (b"PK\x03\x04\x14\x00\x00\x00\x08", "save the sheet as CSV"),
    ],
)
def test_bad_table_is_refused_with_its_cause(tmp_path, contents, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, contents)


@given(
    st.lists(st.floats(-1e6, 1e6, allow_subnormal=False), min_size=1, max_size=5),
    st.sampled_from([",", ";", "\t"]),
    st.booleans(),
)
def test_numbers_come_back_exactly(tmp_path_factory, values, delimiter, has_commas):
    lines = ["time,volume", *(f"{k + 0.5},{value!r}" for k, value in enumerate(values))]
    text = "\n".join(lines).replace(",", delimiter)
    text = text.replace(".", ",") if has_commas and delimiter != "," else text
    assert np.array_equal(read(tmp_path_factory.getbasetemp(), text).values, values)
