"""Sampled events as columns of codes, in which combinations of values are quick to count."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stream_agents.engine.signature.sample import Values
from stream_agents.events.batch import MISSING, Column
from stream_agents.events.values.addresses import Addresses, Range, spell
from stream_agents.events.values.columns import encode

_NETWORKS = ((24, 64), (None, 48))
"""The IPv4 and IPv6 prefixes that an address is widened to, narrowest first."""


class Level(NamedTuple):
    """A field's values as they are, or its addresses as networks of one size."""

    field: str
    column: Column


def levels(fields: Sequence[str], values: Values) -> list[Level]:
    """For each field in turn, from the narrowest level to the widest."""
    found = []
    for place, field in enumerate(fields):
        distinct, codes = encode(values[:, place].tolist())
        column = Column(list(map(bytes.decode, distinct)), codes)
        addresses = Addresses.among(column.values)
        found.append(Level(field, column))
        for v4, v6 in _NETWORKS:
            if (wider := _networks(column, addresses, v4, v6)).values:
                found.append(Level(field, wider))
    return found


def _networks(column: Column, addresses: Addresses, v4: int | None, v6: int) -> Column:
    """A value that is no address is missing from it."""
    names = [str(Range.around(address, v6)) for address in addresses.v6.view("V16").tolist()]
    places = addresses.v6_at
    if v4:
        firsts = (addresses.v4 >> 32 - v4 << 32 - v4).astype(">u4").view("V4").tolist()
        names += [f"{spell(first)}/{v4}" for first in firsts]
        places = np.append(places, addresses.v4_at)
    distinct, codes = encode(names)
    network_of = np.full(len(column.values), MISSING, np.intp)
    network_of[places] = codes
    return Column(list(distinct), network_of[column.codes])
