"""Values of any size, as records that fit the broker's default limit."""

import secrets

import msgspec

from stream_agents.engine.stored import DamagedState

PIECE_BYTES = 512 * 1024


class PieceKey(msgspec.Struct, frozen=True, order=True, array_like=True):
    owner: str
    rank: tuple[int, int]
    """Of two whole values from one owner, the higher rank is the later."""
    nonce: str
    """Keeps two workers that both believe they are the owner from mixing their pieces."""
    count: int
    index: int


def split(owner: str, rank: tuple[int, int], value: bytes) -> dict[bytes, bytes]:
    nonce, starts = secrets.token_hex(6), range(0, len(value), PIECE_BYTES)
    return {
        msgspec.json.encode(PieceKey(owner, rank, nonce, len(starts), index)): value[
            start : start + PIECE_BYTES
        ]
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
