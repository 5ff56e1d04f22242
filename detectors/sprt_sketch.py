"""A sequential probability ratio test on count-min sketches of symbols."""

from detectors.core.params import param
from detectors.families.symbols.count_history import MOST_GROUPS
from detectors.families.symbols.frequency import FrequencyDetector


class SprtSketch(FrequencyDetector):
    """`sprt` in a state whose size does not depend on the alphabet: under 40 KB with the defaults.

    Each bucket of an exponential histogram holds a count-min sketch. The buckets' edges are the change points that
    are probed, and the onset is interpolated between them. Each row of the sketch is tested, so a swap of two symbols
    that collide in one row shows in another. The 128 or so commonest symbols are remembered by name; the shares
    reported for them are count-min estimates, too high by up to about 1 / `width`.

    After Muthukrishnan, van den Berg and Wu, "Sequential Change Detection on Data Streams" (2007), section 4.2, which
    `literal` runs. `Sprt` says why the default test is not theirs.

    >>> detector = SprtSketch()
    >>> addresses = [f"10.0.{n % 251}.{n % 241}" for n in range(3000)]
    >>> addresses[2000::4] = ["203.0.113.9"] * 250
    >>> [change.detail["symbols"][0]["symbol"] for change in detector.update_many(addresses)]
    ['203.0.113.9']
    """

    name = "sprt_sketch"
    _exact_at_first = False

    width: int = param(128, "Counters in each row of a sketch.", least=8, most=65_536)
    depth: int = param(3, "Rows of a sketch, each with its own hash.", least=1, most=MOST_GROUPS)

    def _shape(self) -> tuple[int, int]:
        return self.depth, self.width
