"""Files, pipes and Kafka records in, events out.

`Reader` reads files and pipes, and `RecordDecoder` the values of Kafka records. Both give the same event for the same
line, and an event that `Reader` gave comes back unchanged from `RecordDecoder`.
"""

from producers.read.formats.packs import pack
from producers.read.options import ReadOptions
from producers.read.reader import Reader
from producers.read.records import Decoded, RecordDecoder
from producers.read.results import Batch, Event, Refusal, Tally

__all__ = ["Batch", "Decoded", "Event", "ReadOptions", "Reader", "RecordDecoder", "Refusal", "Tally", "pack"]
