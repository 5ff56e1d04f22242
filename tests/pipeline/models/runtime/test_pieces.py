from hypothesis import given
from hypothesis import strategies as st

from pipeline.models.runtime.pieces import Pieces

CHANGES = st.dictionaries(st.sampled_from([b'["a"]', b'["b"]']), st.none() | st.binary(max_size=40))


@given(st.lists(st.tuples(CHANGES, st.none() | st.integers(1, 20))))
def test_entries_come_back_whole_across_restarts_and_changed_limits(steps):
    topic, entries, room = {}, {}, 8
    pieces = Pieces(room)
    for changes, new_room in steps:
        if new_room:
            pieces = Pieces(room := new_room)
            pieces.join(topic)
        records = dict(pieces.split(changes))
        assert all(len(value or b"") <= room for value in records.values())
        topic = {name: value for name, value in (topic | records).items() if value is not None}
        entries = {name: value for name, value in (entries | changes).items() if value is not None}
        assert Pieces(room).join(topic) == entries
        assert sum(map(len, topic.values())) == sum(map(len, entries.values()))
