"""However a file is saved or packed, it gives the same events."""

import bz2
import csv
import gzip
import io
import json
import lzma
import re
import zipfile
from pathlib import Path

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from streamproc.config import CalendarConfig
from streamproc.errors import UsageError
from streamproc.files.options import ReadContext
from streamproc.files.reader import read_files
from streamproc.market.calendar import Calendar

SAMPLES = sorted(Path(__file__).with_name("samples").glob("*.csv"))
RATES = "Date,EURUSD\n2024-03-14,1.092\n"
GAPS = "Status\n" + "Gap of 60 s found between 20240314090000 and 20240314090100.\n" * 9
TICK = '{"ts": 1710406800000, "pair":"EURUSD", "mid": 1.0920}'


def zipped(**members):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return packed.getvalue()


def rewritten(text, change=lambda rows: rows, **dialect):
    out = io.StringIO()
    csv.writer(out, **dialect).writerows(change(list(csv.reader(text.splitlines()))))
    return out.getvalue()


def continental(text):
    return re.sub(r"(\d)\.(\d)", r"\1,\2", rewritten(text, delimiter=";"))


WAYS = {
    "mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: rewritten(text, delimiter="\t").encode("utf-16"),
    "utf-16 with no mark": lambda text: text.encode("utf-16-be"),
    "cp1252": lambda text: text.encode("cp1252"),
    "mac": lambda text: text.replace("\n", "\r"),
    "quoted": lambda text: rewritten(text, quoting=csv.QUOTE_ALL, delimiter="|"),
    "continental": continental,
    "sep line": lambda text: "sep=;\n" + continental(text),
    "padded": lambda text: text.replace(",", " , ").replace("\n", ",\n\n"),
    "capitals": lambda text: rewritten(text, lambda rows: [map(str.upper, rows[0]), *rows[1:]]),
    "title and footer": lambda text: f"Export\nMade:,2025-01-02\n\n{text}\nEnd of report\n",
    "columns reversed": lambda text: rewritten(text, lambda rows: [row[::-1] for row in rows]),
    "rows reversed": lambda text: rewritten(text, lambda rows: [rows[0], *rows[:0:-1]]),
    "gzip": lambda text: gzip.compress(text.encode()),
    "bzip2": lambda text: bz2.compress(text.encode()),
    "xz": lambda text: lzma.compress(text.encode()),
    "zip": lambda text: zipped(data=gzip.compress(text.encode()), readme=GAPS),
}


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("sample", SAMPLES, ids=lambda path: path.name)
def test_saved_another_way(read, read_paths, sample, way):
    text = sample.read_text(encoding="utf-8")
    clean = read_paths(sample, timezone="UTC")
    assert f"{len(text.splitlines()) - 1} rows" in clean.notes and "Skipped" not in clean.notes
    assert read(WAYS[way](text), sample.name, timezone="UTC").events == clean.events


@settings(
    max_examples=150,
    deadline=None,
    derandomize=True,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)
@given(
    sample=st.sampled_from(SAMPLES),
    edits=st.lists(
        st.tuples(
            st.integers(0, 200), st.integers(0, 12), st.text(',;"\n\0 .-:/09e²é{[<', max_size=4)
        ),
        max_size=5,
    ),
)
def test_a_damaged_file_is_read_with_a_report_or_refused_by_name(read, sample, edits):
    text = sample.read_text(encoding="utf-8")
    for start, length, insert in edits:
        text = text[:start] + insert + text[start + length :]
    try:
        said = read(text, sample.name, timezone="UTC").notes
    except UsageError as error:
        said = str(error)
    except json.JSONDecodeError:  # taken for JSON Lines, which the engine judges
        return
    assert sample.name in said


def test_a_book_in_an_unknown_code_page_needs_the_option(read):
    content = "book,currency,amount\nМосква,USD,5\n".encode("cp1251")  # noqa: RUF001
    with pytest.raises(UsageError, match="--encoding"):
        read(content)
    assert read(content, encoding="cp1251").fields("book") == [("Москва",)]


def payloads(path):
    (stream,) = read_files([str(path)], ReadContext(Calendar(CalendarConfig()), 0))
    return [(message.line, message.payload) for message in stream]


@pytest.mark.parametrize("way", ["mark", "utf-16 with no mark", "mac", "gzip"])
def test_json_lines_pass_untouched_in_their_own_order(save, way):
    path = save(WAYS[way](f"not json\n{TICK}\n\n[1]\n"), "events")
    assert payloads(path) == [(1, b"not json"), (2, TICK.encode()), (4, b"[1]")]


def test_bad_bytes_in_json_lines_are_left_for_the_engine(save):
    assert payloads(save(b'{"book":"\xff"}\n')) == [(1, b'{"book":"\xff"}')]


def test_a_json_array_keeps_every_digit(save):
    text = '[\n  {"amount": 0.10000000000000000001},\n  {"amount": 2}\n]'
    assert payloads(save(text.encode("utf-16"))) == [
        (1, b'{"amount":0.10000000000000000001}'),
        (2, b'{"amount":2}'),
    ]
    with pytest.raises(UsageError, match="not valid JSON"):
        payloads(save(text[:-3]))


def test_a_folder_is_read_whole_and_says_what_it_passed_over(save, read_paths):
    folder = save("Notes on these files\n", "README.txt").parent
    save("2024-03-14,148\n", "usdjpy/2024.csv")
    save(zipped(**{"GBPUSD.csv": "2024-03-14,1.27\n", "__MACOSX/._x": "\0"}), "more.zip")
    save(RATES, ".hidden.csv")
    result = read_paths(folder)
    assert [quote[1:] for quote in result.quotes] == [("GBPUSD", 1.27), ("USDJPY", 148)]
    assert "README.txt has no rates" in result.notes


@pytest.mark.parametrize(
    "pack", [gzip.compress, lambda data: zipped(a=data), lambda data: zipped(a=gzip.compress(data))]
)
def test_an_archive_that_expands_too_far_is_refused(read, pack):
    with pytest.raises(UsageError, match="expands past the limit for an archive: 200 times"):
        read(pack(bytes(33 << 20)))


@pytest.mark.parametrize(
    "packed", [gzip.compress(RATES.encode()), zipped(a=RATES)], ids=["gzip", "zip"]
)
def test_a_cut_archive_is_refused(read, packed):
    with pytest.raises(UsageError, match="damaged"):
        read(packed[:-10])
