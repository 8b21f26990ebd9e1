"""Properties of our own parsers and of the rANS decoder, on input that no checksum stops."""

import json
import random
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import xstt_codec
from tests import mutations
from tests.anatomy import Anatomy, Field
from tests.compatibility.fixtures import STREAMS, assert_pinned, stream
from tests.compatibility.plain_notation import Fields
from xstt_codec import CorruptDataError, XSTTError
from xstt_codec.stream import fields, metadata

seeded = settings(derandomize=True, deadline=None, database=None, max_examples=300)
RANS_STREAMS = [name for name in STREAMS if name.startswith("rans") and "wide" not in name]
RANS_FIELDS = {"parameters", "roots", "states", "words", "weights", "shapes"}
RANS_FIELDS |= {"hidden_weights", "output_weights"}


@pytest.fixture(scope="module", autouse=True)
def _libraries_isolated():
    with mutations.libraries_isolated():
        yield


@seeded
@given(st.sampled_from(STREAMS), st.integers(0, 2**32))
def test_a_mutated_stream_gives_an_array_or_our_error_and_gets_past_the_checksums(name, seed):
    outcome = mutations.outcome(mutations.mutant(random.Random(seed), name))
    assert "the header fails" not in outcome
    assert "the index fails" not in outcome


@settings(seeded, max_examples=100)
@given(name=st.sampled_from(STREAMS), seed=st.integers(0, 2**32))
def test_recovering_a_mutated_stream_gives_a_file_or_our_error(name, seed, tmp_path_factory):
    path, rng = tmp_path_factory.getbasetemp() / "recovered.xstt", random.Random(seed)
    path.unlink(missing_ok=True)
    outcome = mutations.recovery(mutations.mutant(rng, name), rng, path)
    assert path.exists() == (outcome == "an array")


@seeded
@given(st.sampled_from(range(3)), st.binary(max_size=60))
def test_any_bytes_in_a_record_give_an_array_or_our_error(record, body):
    anatomy = Anatomy.of(stream("kind-constant.xstt"))
    anatomy.records()[record][:] = [Field("body", "bytes", body)]
    outcome = mutations.outcome(anatomy.pack())
    assert outcome == "an array" or any(word in outcome for word in ("damaged", "upgrade", "limit"))


@seeded
@given(
    st.sampled_from(RANS_STREAMS),
    st.integers(0, 59),
    st.lists(st.tuples(st.integers(0, 9999), st.integers(0, 2**32 - 1)), min_size=1, max_size=4),
)
def test_a_changed_rans_payload_never_gives_wrong_pixels(name, choice, changes):
    anatomy = Anatomy.of(stream(name))
    candidates = [field for field in anatomy.fields() if field.name in RANS_FIELDS and field.value]
    field = candidates[choice % len(candidates)]
    numbers = list(field.value)
    for position, number in changes:
        limit = 2 ** (4 << position % 4) if field.type == "list" else 256
        numbers[position % len(numbers)] = number % limit
    field.value = numbers
    with suppress(CorruptDataError):
        assert_pinned(name, xstt_codec.decode(anatomy.pack()))


@seeded
@given(st.integers(0, 2**63 - 1), st.integers(-(2**32), 2**32), st.lists(st.integers(0, 2**32 - 1)))
def test_fields_come_back_from_both_parsers(unsigned, signed, numbers):
    data = (
        fields.uints(unsigned) + fields.sints(signed) + fields.numbers(np.array(numbers, np.int64))
    )
    cursor, plain = fields.Cursor(data), Fields(data)
    ours = cursor.uint(), cursor.sint(), cursor.numbers(len(numbers)).tolist()
    assert ours == (plain.uint(), plain.sint(), plain.list()) == (unsigned, signed, numbers)
    assert cursor.remaining == 0


TRICKY_TEXT = st.text('[]{}"\\a\né', max_size=6)


@seeded
@given(st.lists(st.tuples(st.booleans(), TRICKY_TEXT), min_size=28, max_size=35))
def test_only_real_nesting_counts_against_the_limit(levels):
    value = None
    for is_list, text in levels:
        value = [text, value] if is_list else {text: value}
    text = json.dumps({"top": value}, ensure_ascii=False).encode()
    if 1 + len(levels) <= 32:
        assert metadata.unpack(text) == {"top": value}
    else:
        with pytest.raises(XSTTError, match="nested past the limit"):
            metadata.unpack(text)
