import pytest

from stream_agents.events.files.reader import _blocks
from tests.events.support import T0, decoder, read, rows

AT = "2026-01-05T10:00:00.000000123Z"
LOG = (
    f'{AT} stdout F {{"k":"a"}}\n'
    f'{AT} stdout P {{"k":\n'
    f'{AT} stderr F {{"k":"between"}}\n'
    f'{AT} stdout P "b\n'
    f'{AT} stdout F c"}}\n'
    f'2026-01-05T11:00:00+01:00 stdout F {{"k":"d","time":1}}\n'
).encode()
EXPECTED = [(T0, "a", "stdout"), (T0, "bc", "stdout"), (T0, "between", "stderr"), (1000, "d", "stdout")]
FIELDS = ["k", "stream"]


def test_the_parts_of_a_line_are_joined_and_the_prefix_gives_what_the_event_lacks(tmp_path):
    assert read(tmp_path, LOG, FIELDS, time="time") == (EXPECTED, [])
    reader = decoder(FIELDS, time="time")
    events = reader.records([LOG])
    assert rows(events, FIELDS) == EXPECTED
    assert rows(reader.records(list(map(events.raw, range(4)))), FIELDS) == EXPECTED


@pytest.mark.parametrize("format", ["json", "logfmt"])
def test_where_a_file_is_cut_into_reads_does_not_matter(format):
    reader = decoder(format=format).format

    def pieces(*texts):
        return [piece for block, _ in _blocks(reader, iter(texts)) for piece in block.pieces()]

    whole = pieces(LOG)
    assert len(whole) == 4
    assert [at for at in range(1, len(LOG), 3) if pieces(LOG[:at], LOG[at:]) != whole] == []


def test_a_pattern_still_sees_the_prefix():
    reader = decoder(["flag"], format="regex", time="at", pattern=r"^(?P<at>\S+) stdout (?P<flag>.)")
    assert rows(reader.objects([f"{AT} stdout P x"]), ["flag"]) == [(T0, "P")]
