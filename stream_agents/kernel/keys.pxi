# Telling keys apart by their ids. An id is a hash under a secret, so no sender can crowd a table's slots.


@cython.final
cdef class IdTable:
    """Numbers each distinct id from 0, in order of arrival. It is at most half full."""

    cdef int32_t[::1] slots  # an id's number plus 1, or 0
    cdef uint64_t[::1] ids
    cdef Index count
    cdef int shift

    def __cinit__(self, Index most):
        if not 0 <= most < 1 << 30:
            raise ValueError("too many keys")
        bits = int(most).bit_length() + 1
        self.slots, self.ids, self.shift = np.zeros(1 << bits, np.int32), np.empty(most, np.uint64), 64 - bits

    cdef inline Index slot(self, uint64_t id) except -1:
        """Where the id is, or else the free slot where it belongs."""
        cdef Index slot = id * <uint64_t>0x9E3779B97F4A7C15 >> self.shift
        while self.slots[slot] and self.ids[self.slots[slot] - 1] != id:
            slot = (slot + 1) & (self.slots.shape[0] - 1)
        return slot

    cdef inline Index add(self, uint64_t id) except -1:
        cdef Index slot = self.slot(id)
        if not self.slots[slot]:
            self.ids[self.count] = id
            self.count += 1
            self.slots[slot] = self.count
        return self.slots[slot] - 1


def group(Words ids not None):
    cdef IdTable table = IdTable(ids.shape[0])
    firsts_array, places_array = np.empty(ids.shape[0], np.intp), np.empty(ids.shape[0], np.intp)
    cdef Index[::1] firsts = firsts_array, places = places_array
    cdef Index row
    for row in range(ids.shape[0]):
        firsts[table.count] = row  # It stays only if the id is new.
        places[row] = table.add(ids[row])
    return firsts_array[: table.count], places_array


def place_among(Words known not None, Words more not None):
    # Where most of `known` will not be found, a roomy table lets them miss at once.
    cdef IdTable table = IdTable(min(4 * more.shape[0], max(more.shape[0], known.shape[0])))
    firsts_array, places_array = np.empty(more.shape[0], np.intp), np.empty(more.shape[0], np.intp)
    cdef Index[::1] firsts = firsts_array, places = places_array
    cdef Index row, number, new = 0
    for row in range(more.shape[0]):
        firsts[table.count] = row
        places[row] = table.add(more[row])
    cdef Index[::1] rows = np.full(table.count + 1, -1, np.intp)  # by number plus 1
    for row in range(known.shape[0]):
        rows[table.slots[table.slot(known[row])]] = row
    for number in range(table.count):
        if rows[number + 1] < 0:
            rows[number + 1], firsts[new] = known.shape[0] + new, firsts[number]
            new += 1
    for row in range(places.shape[0]):
        places[row] = rows[places[row] + 1]
    return firsts_array[:new], places_array


def all_bits_set(
    Bytes bits not None, Words hashes not None, Words steps not None, uint64_t cells, uint64_t probes
):
    result = np.zeros(hashes.shape[0], np.uint8)
    cdef uint8_t[::1] found = result
    cdef Index row
    cdef uint64_t cell, probe
    for row in range(hashes.shape[0] if cells else 0):
        for probe in range(probes):
            cell = (hashes[row] + probe * steps[row]) % cells
            if not bits[cell >> 3] >> (cell & 7) & 1:
                break
        else:
            found[row] = True
    return result.view(np.bool_)
