import numpy as np
import pytest

from detectors.tally.labels import LONGEST, Labels, labelled
from detectors.tally.rows import MISSING


@pytest.mark.parametrize("seed", range(3))
def test_labels_keep_their_codes_and_texts_as_others_come_and_go(seed):
    random = np.random.default_rng(seed)
    names = [None, "", "é" * LONGEST, *(f"{'ü' * (n % 7)}{n}" for n in range(3000))]
    labels, held = Labels(), {None: MISSING}
    for _ in range(20):
        batch = [names[at] for at in random.zipf(1.1, 500) % len(names)]
        chosen = np.flatnonzero(random.random(500) < 0.7)
        codes = np.zeros((len(chosen), 2), np.int32)
        labels.fill(codes, 1, labelled(batch, np.arange(500)), chosen)
        assert [held.setdefault(batch[at], len(held)) for at in chosen] == codes[:, 1].tolist()
        used = np.append(True, random.random(len(labels) - 1) < 0.8)
        renumbered = labels.keep(used)
        gone = [name for name, code in held.items() if not used[code]]
        held = {name: renumbered[code] for name, code in held.items() if used[code]}
        assert labels.of(np.arange(len(labels))) == [labels[code] for code in held.values()] == list(held)
        assert [labels.code_of(name) for name in (*held, *gone)] == [*held.values(), *[-1] * len(gone)]


def test_a_long_label_is_cut_and_is_still_found():
    labels = Labels()
    [code, same] = labels.encode(["é" * 1000, "é" * 2000])
    assert (labels[code], labels.code_of("é" * 1000), same) == ("é" * LONGEST, code, code)
