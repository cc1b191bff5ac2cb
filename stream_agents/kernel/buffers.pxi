# Checked access to runs of bytes.

from cpython.bytes cimport PyBytes_AS_STRING, PyBytes_FromStringAndSize

cdef enum:
    NEWLINE = 10

cdef extern from *:
    const uint64_t ONES "UINT64_C(0x0101010101010101)"


cdef inline const uint8_t *address(Bytes data, Index start, Index end) except NULL:
    if not 0 <= start <= end <= data.shape[0]:
        raise IndexError("outside the buffer")
    return &data[start] if start < end else <const uint8_t *>b""


cdef inline bytes piece(Bytes data, Index start, Index end):
    return PyBytes_FromStringAndSize(<const char *>address(data, start, end), end - start)


@cython.final
cdef class Writer:
    """Fills a new `bytes` of a size that is known beforehand."""

    cdef bytes data
    cdef Index at, size

    def __cinit__(self, Index size):
        self.data, self.size = PyBytes_FromStringAndSize(NULL, size), size

    cdef inline int put(self, uint8_t byte) except -1:
        if self.at >= self.size:
            raise IndexError("outside the buffer")
        PyBytes_AS_STRING(self.data)[self.at] = byte
        self.at += 1
        return 0

    cdef inline int copy(self, Bytes source, Index start, Index end) except -1:
        cdef const uint8_t *first = address(source, start, end)
        if end - start > self.size - self.at:
            raise IndexError("outside the buffer")
        memcpy(PyBytes_AS_STRING(self.data) + self.at, first, end - start)
        self.at += end - start
        return 0

    cdef bytes padded(self):
        """With zeros in the room that is left, which costs less than a copy of the right size."""
        memset(PyBytes_AS_STRING(self.data) + self.at, 0, self.size - self.at)
        return self.data

    cdef bytes written(self):
        return self.data if self.at == self.size else self.data[: self.at]


cdef inline Index find(Bytes data, Index start, Index end, uint8_t byte) except -1:
    """Where the byte first stands, or else `end`."""
    cdef const uint8_t *first = address(data, start, end)
    cdef const uint8_t *found = <const uint8_t *>memchr(first, byte, end - start)
    return start + (found - first) if found else end


def find_all(Bytes data not None, uint8_t byte):
    cdef Index size = data.shape[0], count = 0, at = find(data, 0, size, byte)
    result = np.empty(size // 64 + 16, np.intp)
    cdef Index[::1] places = result
    while at < size:
        if count == places.shape[0]:
            places = result = np.concatenate([result, np.empty_like(result)])
        places[count] = at
        count += 1
        at = find(data, at + 1, size, byte)
    return result[:count]
