# What the scanners share: where each wanted value stands, and the columns that are made of those places.

cdef enum Kind:
    MISSING
    TEXT
    ESCAPED_TEXT
    INTEGER
    FRACTION
    YES
    NO

cdef enum:
    UNSURE = -2  # In place of a position: leave this event to Python. -1 is Cython's sign of an exception.
    LONG_TEXT_BYTES = 128  # as in events/values/gathered.py


cdef class Scanner:
    """A subclass finds the wanted values in one event. Text that it accepts is ASCII, with no newline."""

    cdef Bytes data
    cdef const uint8_t *checked  # `data`, of which `address` has vouched for the bytes up to `end`
    cdef Index fields, row, end
    cdef Index[:, :, ::1] found  # By field and event: the kind of value, its start and its end.

    cdef Index scan_event(self, Index start) except -1:
        raise NotImplementedError

    cdef inline int note(self, Index field, Kind kind, Index start, Index end) except -1:
        self.found[field, self.row, 0] = kind
        self.found[field, self.row, 1] = start
        self.found[field, self.row, 2] = end
        return 0

    cdef inline int byte(self, Index at) noexcept:
        """0 past the end of the event. One unsigned comparison checks both bounds."""
        return self.checked[at] if <size_t>at < <size_t>self.end else 0

    cdef inline Index literal(self, Index at, const char *text) except -1:
        """Where `text` ends, if it stands at `at`. An `at` that is UNSURE is passed on."""
        cdef Index size = strlen(text)
        if at == UNSURE or size > self.end - at or memcmp(address(self.data, at, at + size), text, size):
            return UNSURE
        return at + size

    def scan(self, Bytes data not None, const Index[:] starts not None, const Index[:] ends not None):
        cdef Index row, field
        self.data, self.found = data, np.zeros((self.fields, starts.shape[0], 3), np.intp)
        unsure = []
        for row in range(starts.shape[0]):
            address(data, starts[row], ends[row])
            self.row, self.end, self.checked = row, ends[row], address(data, 0, ends[row])
            if self.scan_event(starts[row]) == UNSURE:
                unsure.append(row)
                for field in range(self.fields):
                    self.note(field, MISSING, 0, 0)
        columns = [column(data, self.found[field]) for field in range(self.fields)]
        self.data, self.found, self.end = None, None, 0
        return columns, unsure


cdef column(Bytes data, const Index[:, ::1] found):
    cdef Index row, rows = found.shape[0], size = 0
    cdef int kinds = 0
    for row in range(rows):
        kinds |= 1 << found[row, 0]
        size += found[row, 2] - found[row, 1] + 1
    if kinds == 1 << INTEGER:
        return integer_column(data, found)
    kinds &= ~(1 << MISSING)
    if kinds and not kinds & ~(1 << TEXT | 1 << ESCAPED_TEXT) and size <= LONG_TEXT_BYTES * rows:
        return text_column(data, found, size)
    return [python_value(data, <Kind>found[row, 0], found[row, 1], found[row, 2]) for row in range(rows)]


cdef integer_column(Bytes data, const Index[:, ::1] found):
    result = np.empty(found.shape[0], np.int64)
    cdef int64_t[::1] numbers = result
    cdef Index row
    for row in range(found.shape[0]):
        numbers[row] = integer(data, found[row, 1], found[row, 2])
    return result


cdef bytes text_column(Bytes data, const Index[:, ::1] found, Index size):
    cdef Writer lines = Writer(size - 1)
    cdef Index row
    for row in range(found.shape[0]):
        if row:
            lines.put(NEWLINE)
        if found[row, 0] == ESCAPED_TEXT:
            unescape(data, found[row, 1], found[row, 2], lines)
        else:
            lines.copy(data, found[row, 1], found[row, 2])
    return lines.written()


cdef python_value(Bytes data, Kind kind, Index start, Index end):
    cdef Writer text
    if kind == TEXT:
        return piece(data, start, end).decode("ascii")
    if kind == ESCAPED_TEXT:
        text = Writer(end - start)
        unescape(data, start, end, text)
        return text.written().decode("ascii")
    if kind == INTEGER:
        return integer(data, start, end)
    if kind == FRACTION:
        return float(piece(data, start, end))
    return None if kind == MISSING else kind == YES


cdef inline int64_t integer(Bytes data, Index start, Index end) except? -1:
    cdef bint negative = data[start] == c"-"
    cdef uint64_t number = 0
    cdef Index at
    for at in range(start + negative, end):
        number = number * 10 + (data[at] & 15)
    return <int64_t>(-number if negative else number)


cdef inline bint is_digit(int byte) noexcept:
    return c"0" <= byte <= c"9"
