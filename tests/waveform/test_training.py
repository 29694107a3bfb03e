import pytest

from harness import InputError, davis_jedwab_pair
from harness.waveform.training import NAMED, Training, printed

# From the paper's section IV, and the table of encoded sequences in its source.
PRINTED = {
    "gcp1": "+-++-+++-+---+++,---+++-++++-++-+",
    "gcp2": "+--+-+-+++--++++,-+-++--+------++",
    "gsm": "+-+++----+---+--",
    "hp": "----++++++++----",
}
ENCODED = {
    "gcp1": "+--+--++---++-+++--+--++---++-++,-++-++--+++--+---++-++--+++--+--",
    "gcp2": "+-+-----++-+-++++-+-----++-+-+++,----+-+--+++++-+----+-+--+++++-+",
    "gsm": "+--++-+++--++--+---++-+++--++--+",
}


@pytest.mark.parametrize("name", PRINTED)
def test_sequences_are_the_papers(name):
    assert str(Training.parse(name)) == PRINTED[name]


@pytest.mark.parametrize("name", ENCODED)
def test_encodings_are_the_papers(name):
    assert printed((1 - block) // 2 for block in Training.parse(name).blocks()) == ENCODED[name]


def test_uncoded_blocks_are_the_sequence_twice():
    (block,) = Training.parse("gsm:uncoded").blocks()
    assert printed([(1 - block) // 2]) == 2 * PRINTED["gsm"]


def test_the_papers_coefficients_for_gcp2_are_in_the_permutations_order():
    order, stated = [2, 3, 4, 1], [1, 1, 0, 1]
    assert printed(davis_jedwab_pair(order, stated, 0, 1)) != PRINTED["gcp2"]
    reordered = [stated[order.index(variable)] for variable in (1, 2, 3, 4)]
    assert printed(davis_jedwab_pair(order, reordered, 0, 1)) == PRINTED["gcp2"]


@pytest.mark.parametrize(
    "text", [" GCP1 ", NAMED["gcp1"].replace(",", " "), NAMED["gcp1"].replace("-", "−")]
)
def test_other_spellings(text):
    assert Training.parse(text) == Training.parse("gcp1")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("gcp3", "unknown training"),
        ("", "unknown training"),
        ("random", "drawn anew"),
        ("++++++++,++++++++,++++++++", "one or two"),
        ("+++-", "from 8 to 256"),
        ("+" * 260, "from 8 to 256"),
        ("+" * 10, "multiple of 4"),
        ("+" * 8 + "," + "-" * 12, "not 8 and 12"),
    ],
)
def test_refuses(text, message):
    with pytest.raises(InputError, match=message):
        Training.parse(text)
