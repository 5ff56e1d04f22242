"""Folds a capture's packets into flows."""

import socket
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import dpkt

from producers.read.formats.fields import flow_event
from producers.read.formats.flows.outcome import failed
from producers.read.formats.flows.pcap import Framing, Packet
from producers.read.io.bytes import Damaged
from producers.read.results import Batch, Event, Refusal, Tally, Unfit
from producers.times import iso_from_micros

_IDLE = 60 * 10**6
_LONGEST = 30 * 60 * 10**6
_MOST_FLOWS = 100_000
_YEAR_3000 = 32_503_680_000 * 10**6

_ETHERNET = 1
# For the other link types: where the type of the payload stands, if anywhere, and where the payload starts.
_LINKS = {
    0: (None, 4),
    108: (None, 4),
    113: (14, 16),
    276: (0, 20),
    **dict.fromkeys((12, 14, 101, 228, 229), (None, 0)),
}
_VLAN_TYPES = (b"\x81\x00", b"\x88\xa8", b"\x91\x00")
_IP_TYPES = (b"\x08\x00", b"\x86\xdd")
_WITH_PORTS = (dpkt.ip.IP_PROTO_TCP, dpkt.ip.IP_PROTO_UDP, dpkt.ip.IP_PROTO_SCTP)

_End = tuple[bytes, int | None]


@dataclass(slots=True)
class _Flow:
    key: tuple[Any, ...]
    src: _End
    dst: _End
    first: int
    last: int
    size: int = 0
    packets: int = 0
    closed: bool = False
    # All the TCP flags that `src` has sent.
    flags: int = 0


class Flows:
    """Both directions of a conversation make one flow. Flows come out in the order in which they began."""

    def __init__(self) -> None:
        self._open: dict[tuple[Any, ...], _Flow] = {}
        self._queue: deque[_Flow] = deque()
        self._fragmented: dict[tuple[bytes, bytes, int], bytes] = {}

    def add(self, packet: Packet, events: list[Event]) -> bool:
        """Add the flows that are over to `events`. False for a packet that is not IP. Raises `Unfit`."""
        if not 0 <= packet.micros < _YEAR_3000:
            raise Unfit("the packet's time is out of range")
        if (ip := _ip_of(packet)) is None:
            return False
        protocol, header = getattr(ip, "p", 0), self._transport_header(ip)
        ported = protocol in _WITH_PORTS and len(header) >= 4
        src = (ip.src, int.from_bytes(header[:2]) if ported else None)
        dst = (ip.dst, int.from_bytes(header[2:4]) if ported else None)
        flags = header[13] if protocol == dpkt.ip.IP_PROTO_TCP and len(header) > 13 else 0
        opening = flags & (dpkt.tcp.TH_SYN | dpkt.tcp.TH_ACK)
        key, now = (protocol, *sorted((src, dst))), packet.micros
        while self._queue and (_is_over(self._queue[0], now) or len(self._queue) >= _MOST_FLOWS):
            events.append(self._end_oldest())
        flow = self._open.get(key)
        if flow is None or _is_over(flow, now) or (flow.closed and opening == dpkt.tcp.TH_SYN):
            # An answer to a SYN that the capture missed still shows who called.
            ends = (dst, src) if opening == dpkt.tcp.TH_SYN | dpkt.tcp.TH_ACK else (src, dst)
            flow = self._open[key] = _Flow(key, *ends, now, now)
            self._queue.append(flow)
        flow.last = max(flow.last, now)
        flow.size += packet.length
        flow.packets += 1
        # An answer to a SYN shows as well as the caller's ACK that the connection was taken.
        flow.flags |= flags if src == flow.src or opening == dpkt.tcp.TH_SYN | dpkt.tcp.TH_ACK else 0
        flow.closed |= bool(flags & (dpkt.tcp.TH_FIN | dpkt.tcp.TH_RST))
        return True

    def finish(self) -> list[Event]:
        return [self._end_oldest() for _ in range(len(self._queue))]

    def _end_oldest(self) -> Event:
        flow = self._queue.popleft()
        if self._open.get(flow.key) is flow:
            del self._open[flow.key]
        event = flow_event(
            iso_from_micros(flow.first),
            (_address(flow.src[0]), flow.src[1]),
            (_address(flow.dst[0]), flow.dst[1]),
            flow.key[0],
            sizes=(flow.size,),
            packets=(flow.packets,),
            duration=(flow.last - flow.first) / 1e6,
        )
        return event | {"failed": failed(flags=flow.flags)}

    def _transport_header(self, ip: Any) -> bytes:
        """Only the first fragment of a datagram has one, so it is remembered for the others."""
        header: bytes = ip.data[:14] if isinstance(ip.data, bytes) else ip.data.pack_hdr()
        if isinstance(ip, dpkt.ip.IP):
            identity, offset, more = ip.id, ip.offset, ip.mf
        elif fragment := ip.extension_hdrs.get(dpkt.ip.IP_PROTO_FRAGMENT):
            identity, offset, more = fragment.id, fragment.frag_off, fragment.m_flag
        else:
            return header
        if offset:
            return self._fragmented.get((ip.src, ip.dst, identity), b"")
        if more:
            if len(self._fragmented) >= 4096:
                del self._fragmented[next(iter(self._fragmented))]
            self._fragmented[ip.src, ip.dst, identity] = header[:4]
        return header


def read_capture(source: str, chunks: Iterator[bytes], tally: Tally) -> Iterator[Batch | None]:
    framing = Framing()
    flows = Flows()
    batch = Batch()
    number = 0
    try:
        for chunk in chunks:
            for packet in framing.feed(chunk):
                number += 1
                try:
                    used = flows.add(packet, batch.events)
                    tally.used += used
                    tally.skipped += not used
                except Unfit as error:
                    batch.refusals.append(Refusal(f"{source}:{number}", str(error), packet.data))
            tally.refuse(batch.refusals)
            yield batch if chunk else None
            batch = Batch()
        framing.finish()
    except Damaged as error:
        batch.refusals.append(Refusal(f"{source}:{number + 1}", str(error), b""))
    tally.refuse(batch.refusals)
    yield Batch(batch.events + flows.finish(), batch.refusals)


def _is_over(flow: _Flow, now: int) -> bool:
    return now - flow.last > _IDLE or now - flow.first > _LONGEST


def _address(packed: bytes) -> str:
    return socket.inet_ntop(socket.AF_INET if len(packed) == 4 else socket.AF_INET6, packed)


def _ip_of(packet: Packet) -> Any:
    if packet.link != _ETHERNET and packet.link not in _LINKS:
        raise Unfit(f"link type {packet.link} is not Ethernet, raw IP, loopback or Linux's cooked capture")
    data = packet.data
    type_at, start = _LINKS.get(packet.link, (12, 14))
    while type_at is not None and data[type_at : type_at + 2] in _VLAN_TYPES:
        type_at, start = start + 2, start + 4
    try:
        if type_at is None or data[type_at : type_at + 2] in _IP_TYPES:
            return {4: dpkt.ip.IP, 6: dpkt.ip6.IP6}[data[start] >> 4](data[start:])
        # dpkt finds IP inside MPLS and PPPoE.
        layer = dpkt.ethernet.Ethernet(data) if packet.link == _ETHERNET else None
    except Exception:  # dpkt's dissectors let all sorts escape on malformed packets.
        raise Unfit("the packet's headers are cut short or malformed") from None
    while isinstance(layer, dpkt.Packet) and not isinstance(layer, dpkt.ip.IP | dpkt.ip6.IP6):
        layer = layer.data
    return layer if isinstance(layer, dpkt.Packet) else None
