# The values in Kafka's record batches, with no object for each record.

cdef enum:
    LEAST_RECORD_BYTES = 7


class Unsure(Exception):
    pass


cdef inline int64_t varint(Bytes data, Index *at) except? -1:
    """A zigzag number. `at` moves past it."""
    cdef uint64_t number = 0
    cdef uint8_t byte
    cdef int shift = 0
    while shift < 63:
        byte = data[at[0]]
        at[0] += 1
        number |= <uint64_t>(byte & 0x7F) << shift
        if byte < 0x80:
            return <int64_t>(number >> 1) ^ -<int64_t>(number & 1)
        shift += 7
    raise Unsure


cdef inline Index sized(Bytes data, Index *at, Index end, int least) except -1:
    """Where the bytes end whose length stands at `at`, which moves to their start. A length of -1 is null."""
    cdef int64_t size = varint(data, at)
    if size < least or at[0] > end or size > end - at[0]:
        raise Unsure
    return at[0] + max(size, 0)


cdef inline int skip_headers(Bytes data, Index *at, Index end) except -1:
    cdef int64_t count = varint(data, at)
    for _ in range(count):
        at[0] = sized(data, at, end, 0)
        at[0] = sized(data, at, end, -1)
    if count < 0 or at[0] != end:
        raise Unsure
    return 0


def record_values(list batches not None, int64_t first_offset):
    try:
        return read_values(batches, first_offset)
    except (Unsure, IndexError):
        return None


cdef read_values(list batches, int64_t first_offset):
    cdef Bytes data
    cdef Index count, total = 0, room = 0, at, end, value_end, row = 0
    cdef int64_t base_offset, base_timestamp, timestamp, offset
    cdef bint one_timestamp, one_line_each = True
    for records, count, _, _, _ in batches:
        if not 0 <= count <= len(records) // LEAST_RECORD_BYTES:
            raise Unsure
        total += count
        room += len(records)
    result = np.empty((3, total), np.int64)
    cdef int64_t[::1] ends = result[0], offsets = result[1], timestamps = result[2]
    cdef Writer values = Writer(room)

    for data, count, base_offset, base_timestamp, one_timestamp in batches:
        at = 0
        for _ in range(count):
            end = sized(data, &at, data.shape[0], 0)
            varint(data, &at)  # attributes
            timestamp = <int64_t>(<uint64_t>base_timestamp + <uint64_t>varint(data, &at))
            offset = <int64_t>(<uint64_t>base_offset + <uint64_t>varint(data, &at))
            at = sized(data, &at, end, -1)  # key
            value_end = sized(data, &at, end, 0)
            if offset >= first_offset:
                one_line_each &= find(data, at, value_end, NEWLINE) == value_end
                values.copy(data, at, value_end)
                ends[row], offsets[row] = values.at, offset
                timestamps[row] = base_timestamp if one_timestamp else timestamp
                values.put(NEWLINE)
                row += 1
            at = value_end
            skip_headers(data, &at, end)
        if at != data.shape[0]:
            raise Unsure
    return values.padded(), *result[:, :row], one_line_each
