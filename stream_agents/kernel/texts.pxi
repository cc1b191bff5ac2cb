# Strings that are packed in words, as sketches/texts.py lays them out.


def pack_texts(Bytes data not None, Rows ends not None, factors_for, bint distinct):
    cdef Index row, rows = ends.shape[0], start = 0, most = 0, kept = 0, place, count, to
    cdef uint64_t word, id
    for row in range(rows):
        address(data, start, ends[row])
        most, start = max(most, ends[row] - start), ends[row] + 1
    cdef const uint64_t[:, ::1] factors = factors_for(most // 8 + 1)
    words_array, ids_array = np.empty(start // 8 + rows, np.uint64), np.empty(rows, np.uint64)
    bounds_array, codes_array = np.zeros(rows + 1, np.intp), np.empty(rows * distinct, np.intp)
    cdef uint64_t[::1] words = words_array, ids = ids_array
    cdef Index[::1] bounds = bounds_array, codes = codes_array
    cdef IdTable table = IdTable(rows * distinct)
    start = 0
    for row in range(rows):
        id, to, count = 0, bounds[kept], (ends[row] - start) // 8 + 1
        for place in range(count):
            words[to + place] = word = packed_word(data, start + 8 * place, ends[row])
            id += word * factors[0, place] + (word >> 16) * factors[1, place]
            id += (word >> 32) * factors[2, place] + (word >> 48) * factors[3, place]
        ids[kept], bounds[kept + 1], start = id, to + count, ends[row] + 1
        if distinct:  # A repeat is written over by the next string.
            codes[row] = table.add(id)
        kept = table.count if distinct else kept + 1
    # Copies, since a sketch may keep them, and counts only their own bytes.
    words_array, bounds_array = words_array[: bounds[kept]].copy(), bounds_array[: kept + 1].copy()
    return words_array, bounds_array, ids_array[:kept].copy(), codes_array


cdef inline uint64_t packed_word(Bytes data, Index at, Index end) except? 0:
    cdef uint64_t word = 0
    cdef Index size = min(8, end - at)
    if at + 8 <= data.shape[0]:
        memcpy(&word, address(data, at, at + 8), 8)
    else:
        memcpy(&word, address(data, at, at + size), size)
    return word + ONES if size == 8 else (word + ONES) & ((<uint64_t>1 << 8 * size) - 1)


def take_texts(Words words not None, Rows bounds not None, const Index[:] rows not None):
    cdef Index place, at, to = 0
    bounds_array = np.zeros(rows.shape[0] + 1, np.intp)
    cdef Index[::1] new_bounds = bounds_array
    for place in range(rows.shape[0]):
        new_bounds[place + 1] = new_bounds[place] + bounds[rows[place] + 1] - bounds[rows[place]]
    words_array = np.empty(new_bounds[rows.shape[0]], np.uint64)
    cdef uint64_t[::1] taken = words_array
    for place in range(rows.shape[0]):
        for at in range(bounds[rows[place]], bounds[rows[place] + 1]):
            taken[to] = words[at]
            to += 1
    return words_array, bounds_array


cdef inline Index spell(Words words, Index first, Index stop, uint8_t[::1] text) except -1:
    """Write one string's UTF-8 into `text`. Returns its size."""
    cdef Index at, size = 8 * (stop - first - 1)
    cdef uint64_t word = 0
    for at in range(first, stop):
        word = words[at] - ONES
        memcpy(<uint8_t *>address(text, 8 * (at - first), 8 * (at - first + 1)), &word, 8)
    word = words[stop - 1]
    while word:
        word, size = word >> 8, size + 1
    return size


cdef uint8_t[::1] room_for(Rows bounds):
    cdef Index row, most = 0
    for row in range(bounds.shape[0] - 1):
        most = max(most, bounds[row + 1] - bounds[row])
    return bytearray(8 * most + 8)


def list_texts(Words words not None, Rows bounds not None):
    cdef uint8_t[::1] text = room_for(bounds)
    cdef Index row, size
    strings = []
    for row in range(bounds.shape[0] - 1):
        size = spell(words, bounds[row], bounds[row + 1], text)
        strings.append((<const char *>address(text, 0, size))[:size].decode("utf-8", "surrogatepass"))
    return strings


def msgpack_texts(Words words not None, Rows bounds not None):
    cdef uint8_t[::1] text = room_for(bounds)
    cdef Index row, size, rows = bounds.shape[0] - 1
    cdef Writer packed = Writer(5 + 8 * words.shape[0] + 5 * rows)
    msgpack_header(packed, rows, 0x90, 16, 0xDC)
    for row in range(rows):
        size = spell(words, bounds[row], bounds[row + 1], text)
        if 32 <= size < 256:
            packed.put(0xD9)
            packed.put(size)
        else:
            msgpack_header(packed, size, 0xA0, 32, 0xDA)
        packed.copy(text, 0, size)
    return packed.written()


cdef inline int msgpack_header(Writer packed, Index size, int short_tag, int short_sizes, int tag) except -1:
    """A small size is added to `short_tag`. Else `tag` marks a size of two bytes, and `tag + 1` of four."""
    cdef int place
    if size < short_sizes:
        return packed.put(short_tag + size)
    packed.put(tag if size < 1 << 16 else tag + 1)
    for place in range(1 if size < 1 << 16 else 3, -1, -1):
        packed.put(size >> 8 * place & 0xFF)
    return 0


def hash_texts(Words words not None, Rows bounds not None, hash_function, seed):
    cdef uint8_t[::1] text = room_for(bounds)
    result = np.empty(bounds.shape[0] - 1, np.uint64)
    cdef uint64_t[::1] hashes = result
    cdef Index row
    for row in range(hashes.shape[0]):
        hashes[row] = hash_function(piece(text, 0, spell(words, bounds[row], bounds[row + 1], text)), seed)
    return result
