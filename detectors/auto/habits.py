"""What a regime has shown at each scale: its mean, its noise, its records and its rhythm."""

from detectors.auto.state import BLOCKS, LONG, SHORT, Record, hot, part

MEMORY = 8192.0  # blocks that a habit averages over; records and single scores last several times as long
BORROWED = 16.0  # the noise of the next finer scale counts as this many blocks of a scale's own
TOLERANCE = 0.25  # swings of a cycle are the same size to within this share
PUNCTUALITY = 0.15  # and its laps the same length to within this
STREAK = 6  # like swings in a row that make a cycle
LONGEST_STREAK = 32.0


@hot
def pair(window: Record, start: int) -> float:
    """The sum of two blocks."""
    return window.means[start] + window.means[start + 1]  # type: ignore[no-any-return]


@hot
def tally(moments: Record, score: float) -> None:
    if moments.count == 8 * MEMORY:
        moments.count, moments.total = moments.count / 2, moments.total / 2
        moments.squares, moments.cubes = moments.squares / 2, moments.cubes / 2
    moments.count += 1
    moments.total += score
    moments.squares += score * score
    moments.cubes += score * score * score


@part
def variance(moments: Record) -> float:
    """Of single scores. Never quite zero, so that it can divide."""
    mean = moments.total / moments.count
    return max(moments.squares / moments.count - mean * mean, 1e-9)


@part
def third_moment(moments: Record) -> float:
    mean: float = moments.total / moments.count
    return float(moments.cubes / moments.count - mean * (3 * variance(moments) + mean * mean))


@hot
def push(window: Record, habit: Record, block: float, finer: float, held: int) -> None:
    """Add the window's `held`-th block, and learn from the one that this puts out of reach of the tests."""
    for at in range(BLOCKS - 1, 0, -1):
        window.means[at] = window.means[at - 1]
    for at in range(SHORT - 1, 0, -1):
        window.finer[at] = window.finer[at - 1]
    window.means[0], window.finer[0] = block, finer
    if held <= LONG:
        return
    leaving = window.means[LONG]
    habit.blocks = min(habit.blocks + 1, MEMORY)
    if habit.blocks == 1:
        habit.mean = habit.low = habit.high = leaving
        return
    gap, share = leaving - habit.mean, 1 / (habit.blocks - 1)
    habit.mean += gap / habit.blocks
    habit.variance += (gap * (leaving - habit.mean) - habit.variance) * share
    if held > LONG + 1:
        step = leaving - window.means[LONG + 1]
        habit.roughness += (step * step - habit.roughness) * share
    if held >= BLOCKS:
        level, fade = (pair(window, LONG) + pair(window, LONG + 2)) / SHORT, 1 / (4 * MEMORY)
        habit.high = max(level, habit.high + fade * (habit.mean - habit.high))
        habit.low = min(level, habit.low + fade * (habit.mean - habit.low))


@part
def correlation(habit: Record) -> float:
    """Of neighbouring blocks, less Kendall's small-sample bias. A negative one lowers the bar, so it is discounted."""
    if habit.variance <= 0:
        return 0.0
    plain = 1 - habit.roughness / (2 * habit.variance)
    unbiased: float = plain + (1 + 3 * max(plain, 0.0)) / (habit.blocks + 3)
    return min(unbiased, 1.0) if unbiased > 0 else max(unbiased, -0.3) * habit.blocks / (habit.blocks + 2 * BORROWED)


@part
def noise(habit: Record, finer: float, scale: int) -> float:
    """The variance of a window's mean, times its width: the variance of one score, if scores are independent."""
    r = correlation(habit)
    # The variance of a sum of five AR(1) blocks, over that of five independent ones.
    own: float = habit.variance * (1 << scale) * (1 + r * (1.6 + r * (1.2 + r * (0.8 + r * 0.4))))
    return own if scale == 0 else (habit.blocks * own + BORROWED * finer) / (habit.blocks + BORROWED)


@hot
def follow_swing(swing: Record, window: Record, habit: Record) -> None:
    """Count the turns in a row that came on time and were of the same size: the sign of a cycle."""
    level = (pair(window, LONG) + pair(window, LONG + 2)) / SHORT
    swing.age += 1
    if (level - swing.extreme) * (swing.extreme - swing.turn) >= 0:
        swing.extreme = level
    elif abs(level - swing.extreme) > (habit.high - habit.low) / 3:
        size, late = abs(swing.extreme - swing.turn), False
        if level < swing.extreme:
            late = abs(swing.age - swing.lap) > 1 + PUNCTUALITY * swing.lap
            swing.lap, swing.age = swing.age, 0
        miss = size - swing.size
        if late or abs(miss) > TOLERANCE * swing.size:
            swing.size, swing.wobble, swing.streak = size, 0, 1
        else:
            swing.streak = min(swing.streak + 1, LONGEST_STREAK)
            swing.size += miss / swing.streak
            swing.wobble += (miss * miss - swing.wobble) / (swing.streak - 1)
        swing.turn, swing.extreme = swing.extreme, level
