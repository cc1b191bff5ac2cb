import bz2
import gzip
import io
import itertools
import lzma
import random
import sys
import tarfile
import tracemalloc
import types

import pytest
import zstandard

from stream_agents.errors import InputError
from stream_agents.events.files.reader import read_files
from tests.events.support import T0, decoder, kinds, read, rows

CODECS = {
    "gzip": lambda data: gzip.compress(data, 1),
    "bzip2": lambda data: bz2.compress(data, 1),
    "xz": lambda data: lzma.compress(data, preset=0),
    "zstd": zstandard.compress,
}


def lines(times, key="café"):
    return "".join(f'{{"ts":{T0 + time},"k":"{key}"}}\n' for time in times)


def expected(times):
    return [(T0 + time, "café") for time in times]


def times_of(batches):
    return [time - T0 for events in batches for time in events.times.tolist()]


@pytest.mark.parametrize("codec", CODECS)
def test_archives_are_known_by_their_content_and_may_be_joined(codec, tmp_path):
    data = b"".join(CODECS[codec](lines(times).encode()) for times in (range(20_000), [], range(5)))
    assert read(tmp_path, data, ["k"]) == (expected([*range(20_000), *range(5)]), [])


@pytest.mark.parametrize("codec", CODECS)
def test_a_truncated_archive_gives_what_it_holds_and_the_other_files_and_then_an_error(codec, tmp_path):
    data = CODECS[codec](lines(range(30_000)).encode())
    (tmp_path / "a").write_bytes(data[: len(data) * 3 // 4])
    (tmp_path / "b").write_text(lines([50_000]))
    batches = []
    with pytest.raises(InputError, match=f"a: the {codec} data is cut short"):
        batches.extend(read_files([tmp_path / "a", tmp_path / "b"], decoder()))
    *held, last = times_of(batches)
    assert (held, last) == (list(range(len(held))), 50_000)
    assert len(held) > 10_000


@pytest.mark.parametrize("codec", CODECS)
def test_a_damaged_archive_is_an_error(codec, tmp_path):
    with pytest.raises(InputError, match=f"the {codec} data is damaged"):
        read(tmp_path, CODECS[codec](lines(range(100)).encode()) + b"and some other bytes")


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_encodings_and_line_ends(encoding, line_end, tmp_path):
    text = "ts,k\n" + "\n".join(f"{T0 + time},café" for time in range(14_000))
    data = text.replace("\n", line_end).encode(encoding)
    assert read(tmp_path, data, ["k"], format="csv") == (expected(range(14_000)), [])


def test_a_code_page_is_read_when_declared_and_warned_of_when_not(tmp_path, caplog):
    data = lines([0]).encode("cp1252")
    assert read(tmp_path, data, ["k"], encoding="cp1252") == (expected([0]), [])
    assert not caplog.records
    assert read(tmp_path, data, ["k"]) == ([(T0, "caf\\xE9")], [])
    assert "input.encoding" in caplog.text


def test_dates_that_pass_for_epoch_times_are_warned_of(tmp_path, caplog):
    read(tmp_path, "ts\n20260105\n", format="csv")
    assert "input.time_format" in caplog.text


def test_a_stray_carriage_return_does_not_make_an_event(tmp_path):
    assert read(tmp_path, "a\nb\rc\n", ["line"], format="text", rate=1)[0] == [(0, "a"), (1000, "b\rc")]


def test_positions_are_line_numbers_and_progress_adds_up_to_the_size(tmp_path):
    text = lines(range(20_000)) + "\n\noops\n{\n" + ' "ts": 5\n}\n' + lines([1])
    path = tmp_path / "a.gz"
    path.write_bytes(gzip.compress(text.encode()))
    reads = []
    batches = list(read_files([path], decoder(), progress=reads.append))
    assert [line for events in batches for line in events.positions] == [*range(1, 20_001), 20_004, 20_007]
    assert kinds(bad for events in batches for bad in events.unreadable) == [(20_003, "bad JSON")]
    assert ({events.source for events in batches}, sum(reads)) == ({str(path)}, path.stat().st_size)


class Trickle(io.RawIOBase):
    """A pipe that hands over its parts one at a time."""

    def __init__(self, parts):
        self.parts, self.rest = iter(parts), b""

    def readable(self):
        return True

    def readinto(self, buffer):
        data = self.rest or next(self.parts, b"")
        size = min(len(buffer), len(data))
        buffer[:size], self.rest = data[:size], data[size:]
        return size


def pipe(monkeypatch, parts):
    monkeypatch.setattr(sys, "stdin", types.SimpleNamespace(buffer=io.BufferedReader(Trickle(parts))))


def test_batches_are_the_same_from_a_pipe_a_file_and_an_archive(tmp_path, monkeypatch):
    data = lines(range(70_000)).encode()
    (tmp_path / "plain").write_bytes(data)
    (tmp_path / "packed").write_bytes(zstandard.compress(data))
    pipe(monkeypatch, (data[at : at + 777] for at in range(0, len(data), 777)))
    sizes = [
        [len(events.times) for events in read_files([path], decoder())]
        for path in ("-", tmp_path / "plain", tmp_path / "packed")
    ]
    assert sizes[0] == sizes[1] == sizes[2]
    assert len(sizes[0]) > 2


@pytest.mark.parametrize(
    ("options", "line", "start"),
    [({}, b'{"ts":1}\n', b'{"ts":1,"x":"'), ({"format": "csv", "columns": ("ts",)}, b"1\n", b'"')],
)
def test_an_endless_line_is_rejected_and_not_held(options, line, start, monkeypatch):
    pipe(monkeypatch, itertools.chain([line, start], itertools.repeat(b"x" * 2**20, 100), [b"\n", line]))
    tracemalloc.start()
    batches = list(read_files(["-"], decoder(**options)))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert [line for events in batches for line in events.positions] == [1, 3]
    assert kinds(bad for events in batches for bad in events.unreadable) == [(2, "too long")]
    assert peak < 30e6


def test_an_event_of_one_mebibyte_is_read_and_a_longer_one_is_not(tmp_path):
    found, bad = read(tmp_path, "".join(f'{{"ts":1,"k":"{"x" * (2**20 - 15 + n)}"}}\n' for n in (0, 1, 0)))
    assert (len(found), kinds(bad)) == (2, [(2, "too long")])


def test_rotated_files_are_read_in_order_of_time(tmp_path):
    for n in range(3):
        (tmp_path / f"log.{n}").write_text(lines(range(200 - 100 * n, 300 - 100 * n)))
    (tmp_path / "empty").touch()
    for paths in itertools.permutations(tmp_path.iterdir()):
        assert times_of(read_files(paths, decoder())) == list(range(300))


def test_files_that_overlap_are_merged_and_keep_their_origins(tmp_path):
    rng = random.Random(8)
    spans = {"a": (0, 30_000), "b": (0, 9_000), "c": (500_000, 50)}
    written = {name: sorted(rng.sample(range(start, 10**6), count)) for name, (start, count) in spans.items()}
    for name, times in written.items():
        (tmp_path / name).write_text(lines(times, name) + "oops\n")
    batches = list(read_files(sorted(tmp_path.iterdir()), decoder(["k"], ["ts"])))
    assert times_of(batches) == sorted(itertools.chain(*written.values()))
    for events in batches:
        for row, (time, name, number) in enumerate(rows(events, ["k"], ["ts"])):
            assert written[name][events.positions[row] - 1] == time - T0 == number - T0
            assert events.source_of(row) == str(tmp_path / name)
            assert events.raw(row).decode() == lines([time - T0], name).strip()
    bad = {(events.source[-1], bad.position) for events in batches for bad in events.unreadable}
    assert bad == {(name, len(times) + 1) for name, times in written.items()}


@pytest.mark.parametrize("at", [0, 50, 99])
def test_one_wrong_time_does_not_hold_its_file_back(at, tmp_path):
    first = list(range(0, 200, 2))
    first[at] = 10**9
    (tmp_path / "a").write_text(lines(first))
    (tmp_path / "b").write_text(lines(range(1, 200, 2)))
    found = times_of(read_files(sorted(tmp_path.iterdir()), decoder()))
    found.remove(10**9)
    assert found == sorted({*range(200)} - {2 * at})


def test_what_cannot_be_read_is_named(tmp_path):
    (tmp_path / "a").write_text(lines([0]))
    (tmp_path / "z").write_bytes(b"PK\x03\x04")
    with tarfile.open(tmp_path / "t", "w:gz") as archive:
        archive.add(tmp_path / "a", "a")
    for names, message in [
        ("x", "no such file"),
        (".", "folder"),
        ("aa", "twice"),
        ("z", "zip"),
        ("t", "tar arch"),
    ]:
        with pytest.raises(InputError, match=message):
            list(read_files([tmp_path / name for name in names], decoder()))


def test_rate_is_needed_for_events_with_no_time_and_only_for_those(tmp_path):
    with pytest.raises(InputError, match="give --rate"):
        read(tmp_path, "a", format="text")
    with pytest.raises(InputError, match="have their own"):
        read(tmp_path, lines([0]), rate=5)
    found, _ = read(tmp_path, "abcdefghi\n" * 40_000, format="text", rate=1000)
    assert found == [(n,) for n in range(40_000)]
