"""Reads a packet capture into batches of flows."""

from collections.abc import Iterator

from producers.read.formats.flows.packets import Flows
from producers.read.formats.flows.pcap import Framing, Packet
from producers.read.io.bytes import Damaged
from producers.read.results import Batch, Refusal, Tally, Unfit


class Capture:
    def __init__(self, source: str, tally: Tally) -> None:
        self._source, self._tally = source, tally
        self._flows = Flows()
        self._number = 0

    def read(self, chunks: Iterator[bytes]) -> Iterator[Batch | None]:
        framing, damage = Framing(), []
        packets: list[Packet] = []
        try:
            for chunk in chunks:
                framing.feed(chunk, packets)
                batch, packets = self._fold(packets), []
                yield batch if chunk else None
            framing.finish()
        except Damaged as error:
            damage = [Refusal(f"{self._source}:{self._number + len(packets) + 1}", str(error), b"")]
        batch = self._fold(packets)
        self._tally.refuse(damage)
        yield Batch(batch.events + self._flows.finish(), batch.refusals + damage)

    def _fold(self, packets: list[Packet]) -> Batch:
        batch = Batch()
        for packet in packets:
            self._number += 1
            try:
                used = self._flows.add(packet, batch.events)
            except Unfit as error:
                batch.refusals.append(Refusal(f"{self._source}:{self._number}", str(error), packet.data))
            else:
                self._tally.used += used
                self._tally.skipped += not used
        self._tally.refuse(batch.refusals)
        return batch
