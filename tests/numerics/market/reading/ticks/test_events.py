import pytest

from qhawkes.numerics import InputError, read_events


@pytest.fixture
def read(tmp_path):
    def from_text(text, encoding="utf-8"):
        (tmp_path / "events.csv").write_text(text, encoding=encoding)
        events = read_events(tmp_path / "events.csv")
        return [(list(times), list(jumps)) for times, jumps in zip(events.times, events.jumps, strict=True)]

    return from_text


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("time,jump\n0.5,1\n2,-0.5\n", "utf-8"),
        ("My events\n\nMark;Time\n1;0,5\n-0,5;2\n", "utf-16"),
        ("time,jump\n2,-0.5\n0.5,1\n", "utf-8-sig"),
        ("time,price\n0,10\n0.5,11\n1,11\n2,10.5\n", "utf-8"),
        ("time,price\n2024-01-31T09:30:00Z,10\n2024-01-31 09:30:00.5Z,11\n2024-01-31T10:30:02+01:00,10.5\n", "utf-8"),
    ],
)
def test_spellings_of_the_same_events(read, text, encoding):
    assert read(text, encoding) == [([0.5, 2], [1, -0.5])]


def test_no_jump_spans_two_sessions_or_symbols(read):
    text = "day,symbol,time,price\n1,A,0,10\n1,B,0,50\n1,A,1,11\n1,B,2,48\n2,A,0,20\n2,A,3,23\n"
    assert read(text) == [([1], [1]), ([2], [-2]), ([3], [3])]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("time,volume\n1,2\n", "no column jump or price"),
        ("time,jump\n1,1\n2,\n", "line 3: the jump"),
        ("time,jump\n1,1\nnan,1\n", "line 3: the time"),
        ("time,jump\n01/02/2024 09:30,1\n", "give --date-order"),
        ("time,jump\n2024-01-31T09:30Z,1\n2024-01-31T09:31,1\n", "line 3: the time"),
        ("time,jump\n1,1\n2,1\n3,1\n0,1\n", "line 5: the time is out of order"),
        ("path,time,jump\n0,1,1\n,2,1\n", "line 3: the path"),
        ("path,time,intensity,price\n0,1,1,1\n", "grid"),
    ],
)
def test_faults_name_their_line(read, text, words):
    with pytest.raises(InputError, match=words):
        read(text)
