"""Values of any size, as records that fit the broker's default limit."""

import secrets

import msgspec

from stream_agents.engine.stored import DamagedState
from stream_agents.kafka.topic_settings import PIECE_BYTES


class PieceKey(msgspec.Struct, frozen=True, order=True, array_like=True):
    owner: str
    rank: tuple[int, int]
    """Of two whole values from one owner, the higher rank is the later."""
    nonce: str
    """Keeps two workers that both believe they are the owner from mixing their pieces.

    A label may follow after a space. It is no field of its own, since the first release would refuse the key.
    """
    count: int
    index: int

    @property
    def label(self) -> str:
        return self.nonce.partition(" ")[2]


def split(
    owner: str, rank: tuple[int, int], value: bytes, size: int = PIECE_BYTES, label: str = ""
) -> dict[bytes, bytes]:
    nonce, starts = f"{secrets.token_hex(6)} {label}".rstrip(), range(0, len(value), size)
    return {
        msgspec.json.encode(PieceKey(owner, rank, nonce, len(starts), index)): value[start : start + size]
        for index, start in enumerate(starts)
    }


def read_key(key: bytes | None) -> PieceKey:
    try:
        return msgspec.json.decode(key or b"", type=PieceKey)
    except ValueError:
        raise DamagedState("not a stream-agents record") from None


def join(pieces: dict[bytes, bytes], any_piece: PieceKey) -> tuple[list[bytes], bytes] | None:
    """The keys and the value that `any_piece` is part of, if `pieces` has all of it."""
    keys = [msgspec.json.encode(msgspec.structs.replace(any_piece, index=i)) for i in range(any_piece.count)]
    if not all(key in pieces for key in keys):
        return None
    return keys, b"".join(pieces[key] for key in keys)
