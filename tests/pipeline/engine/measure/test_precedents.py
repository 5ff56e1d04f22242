import numpy as np

from pipeline.engine.measure import precedents
from producers.read.column import Column


def test_a_step_starts_from_its_session_s_last_symbol_while_that_is_among_the_latest_values(monkeypatch):
    monkeypatch.setattr(precedents, "_FURTHEST_BACK", 5)
    sessions, symbols = np.random.default_rng(0).integers(8, size=(2, 600)).astype(str).tolist()
    pairs = list(zip(sessions, symbols, strict=True))
    expected = [[dict(pairs[:at][-5:]).get(session), symbol] for at, (session, symbol) in enumerate(pairs)]
    kept, found = precedents.Precedents(), []
    for start, end in [(0, 1), (1, 4), (4, 300), (300, 600)]:
        found += kept.follow(np.array(sessions[start:end], object), Column(symbols[start:end]))(0, end - start)
        saved, kept = kept.dump(), precedents.Precedents()
        kept.restore(saved)
    assert found == expected
