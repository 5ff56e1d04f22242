from pipeline.config import Source
from pipeline.engine.incidents import group
from pipeline.worker.silence import SilenceMonitor
from tests.pipeline.notify.support import START
from tests.pipeline.notify.test_schema import VALIDATOR

SOURCE = Source(name="web", topic="web", silence="10m")


def test_a_silence_is_told_once_and_another_worker_tells_its_end():
    first, second = SilenceMonitor(SOURCE), SilenceMonitor(SOURCE)
    for seconds, end in (0, 5), (500, 6), (1000, 6):
        assert first.look([range(end)], [], None, START + seconds) is None
    alert, notice = first.look([range(6)], [], None, START + 1100)
    assert first.look([range(6)], [], notice, START + 2000) is None
    assert second.look([range(6)], [], notice, START + 3000) is None
    back, over = second.look([range(7)], [], notice, START + 4100)
    assert (over.over, VALIDATOR.is_valid(alert), VALIDATOR.is_valid(back)) == (True, True, True)
    (incident,) = group([alert, back])
    assert (incident.summary, incident.ended) == ("source web sent nothing for 60 minutes", START + 4100)
