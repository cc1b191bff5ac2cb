import pickle
import random
import subprocess
import sys
from collections import Counter

import numpy as np
import pytest
import xxhash

from stream_agents.sketches import CountMin, MisraGries, hash_values
from stream_agents.sketches.texts import Texts, group, text_id

ALPHABETS = ["ab", "0123456789.", "a\n\0\x7f", "é\U0010ffff\ufffda", "a\udc80\ud800"]


def strings(seed, alphabet, count=400):
    rng = random.Random(seed)
    sizes = [rng.choice([0, 1, 2, 7, 8, 9, 15, 16, 17, 300]) for _ in range(count)]
    return ["".join(rng.choices(alphabet, k=size)) for size in sizes]


@pytest.mark.parametrize("alphabet", ALPHABETS, ids=ascii)
def test_texts_behave_as_the_list_that_they_hold(alphabet):
    first, second = strings(1, alphabet), strings(2, alphabet)
    texts, plain = Texts.joined([Texts.of(first), Texts.of([]), Texts.of(second)]), first + second
    assert list(texts) == [texts[row] for row in range(len(texts))] == plain
    rows = np.random.default_rng(3).integers(len(plain), size=500)
    assert list(texts.take(rows)) == [plain[row] for row in rows]
    assert texts.take(rows).ids.tolist() == [text_id(plain[row]) for row in rows]
    assert len(set(texts.ids.tolist())) == len(set(plain))
    assert max(len(text.encode(errors="surrogatepass")) for text in plain) < texts.room()
    prefixes = texts.prefixes()[sorted(range(len(plain)), key=plain.__getitem__)]
    assert (prefixes[:-1] <= prefixes[1:]).all()


def test_strings_that_differ_in_one_bit_or_in_the_order_of_words_have_their_own_ids():
    base = "A" * 40
    near = [base[:at] + chr(ord("A") ^ 1 << bit) + base[at + 1 :] for at in range(40) for bit in range(7)]
    near += [base, base + "\0", "A" * 8 + "B" * 8, "B" * 8 + "A" * 8]
    assert len(set(Texts.of(near).ids.tolist())) == len(near)


def test_packed_strings_hash_as_plain_ones():
    plain = strings(4, "a\né\0")
    expected = [xxhash.xxh3_64_intdigest(text.encode(), 9) for text in plain]
    assert hash_values(Texts.of(plain), 9).tolist() == expected


@pytest.mark.parametrize(("count", "kinds"), [(0, 1), (1, 1), (5_000, 3), (50_000, 20_000), (50_000, 2**62)])
def test_grouping_agrees_with_a_dict(count, kinds):
    ids = np.random.default_rng(count).integers(kinds, size=count, dtype=np.uint64)
    places = {id: place for place, id in enumerate(dict.fromkeys(ids.tolist()))}
    firsts, found = group(ids)
    assert ids[firsts].tolist() == list(places)
    assert found.tolist() == [places[id] for id in ids.tolist()]


@pytest.mark.parametrize("prefix", ["", "/the/same/start/"])
def test_among_thousands_of_tied_keys_the_top_is_in_order_of_key(prefix):
    keys = [prefix + text for text in set(strings(5, "ab\0é", 6_000))]
    sketch = MisraGries(counters=10_000)
    sketch.update([*keys, keys[7]])
    assert [key for key, _ in sketch.top(20)] == [keys[7], *sorted(set(keys) - {keys[7]})[:19]]


def test_a_sketch_answers_the_same_in_another_process():
    sketch = MisraGries(counters=10_000)
    sketch.update([str(number % 3_000) for number in range(9_000)])
    assert sketch.estimate("7").value == 3
    script = "import pickle, sys; print(pickle.load(sys.stdin.buffer).estimate('7').value)"
    assert subprocess.check_output([sys.executable, "-c", script], input=pickle.dumps(sketch)).strip() == b"3"


@pytest.mark.parametrize("kind", [MisraGries, CountMin])
def test_a_merge_of_more_keys_than_it_holds_at_once_keeps_its_bounds(kind):
    rng, counts, parts = random.Random(6), Counter(), []
    for number in range(30):
        keys = [f"{number}-{rng.randrange(5_000)}" for _ in range(rng.choice([20, 1_400, 3_000]))]
        keys += ["heavy"] * 200
        counts.update(keys)
        parts.append(kind(0.001))
        for at in range(0, len(keys), 1_600):
            parts[-1].update(keys[at : at + 1_600])
    merged = kind(0.001)
    merged.merge(*parts)
    assert (merged.total, merged.top(1)[0][0]) == (counts.total(), "heavy")
    for key in ["heavy", *rng.sample(sorted(counts), 200)]:
        assert merged.estimate(key).lower <= counts[key] <= merged.estimate(key).upper
