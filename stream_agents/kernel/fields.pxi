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

cdef struct Value:
    Index start
    Index end
    Index kind

VALUE = np.dtype([("start", np.intp), ("end", np.intp), ("kind", np.intp)])


cdef class Scanner:
    """A subclass finds the wanted values in one event. Text that it accepts is ASCII, with no newline."""

    cdef Bytes data
    cdef const uint8_t *checked  # `data`, of which `address` has vouched for the bytes up to `end`
    cdef Index fields, row, end
    cdef Value[:, ::1] found  # by field and event

    cdef Index scan_event(self, Index start) except -1:
        raise NotImplementedError

    cdef inline int note(self, Index field, Kind kind, Index start, Index end) except -1:
        self.found[field, self.row] = Value(start, end, kind)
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

    cdef inline Index plain_text(self, Index at, uint8_t stop) noexcept:
        """Where the next `stop`, backslash, control character or byte over 127 is, eight bytes at a step."""
        cdef uint64_t word, stops
        while 0 <= at <= self.end - 8:
            memcpy(&word, self.checked + at, 8)
            # A byte's top bit is set if it is over 127, or if it is less than what is subtracted from it.
            stops = word | (word - 32 * ONES) | ((word ^ stop * ONES) - ONES) | ((word ^ c"\\" * ONES) - ONES)
            if stops & 128 * ONES:
                return at + bytes_before(stops)
            at += 8
        while 32 <= self.byte(at) < 128 and self.byte(at) != stop and self.byte(at) != c"\\":
            at += 1
        return at

    def scan(self, Bytes data not None, const Index[:] starts not None, const Index[:] ends not None):
        cdef Index row, field
        self.data, self.found = data, np.zeros((self.fields, starts.shape[0]), VALUE)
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


cdef column(Bytes data, Value[::1] found):
    cdef Index row, rows = found.shape[0], size = 0
    cdef int kinds = 0
    for row in range(rows):
        kinds |= 1 << found[row].kind
        size += found[row].end - found[row].start + 1
    if kinds == 1 << INTEGER:
        return integer_column(data, found)
    kinds &= ~(1 << MISSING)
    if kinds and not kinds & ~(1 << TEXT | 1 << ESCAPED_TEXT) and size <= LONG_TEXT_BYTES * rows:
        return text_column(data, found, size)
    return [python_value(data, found[row]) for row in range(rows)]


cdef integer_column(Bytes data, Value[::1] found):
    result = np.empty(found.shape[0], np.int64)
    cdef int64_t[::1] numbers = result
    cdef Index row
    for row in range(found.shape[0]):
        numbers[row] = integer(data, found[row].start, found[row].end)
    return result


cdef bytes text_column(Bytes data, Value[::1] found, Index size):
    cdef Writer lines = Writer(size - 1)
    cdef Index row
    for row in range(found.shape[0]):
        if row:
            lines.put(NEWLINE)
        if found[row].kind == ESCAPED_TEXT:
            unescape(data, found[row].start, found[row].end, lines)
        else:
            lines.copy(data, found[row].start, found[row].end)
    return lines.written()


cdef python_value(Bytes data, Value value):
    cdef Index kind = value.kind, start = value.start, end = value.end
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
    cdef const uint8_t *text = address(data, start, end)
    cdef bint negative = start < end and text[0] == c"-"
    cdef uint64_t number = 0
    cdef Index at
    for at in range(negative, end - start):
        number = number * 10 + (text[at] & 15)
    return <int64_t>(-number if negative else number)


cdef inline Index bytes_before(uint64_t stops) noexcept:
    """How many bytes of the word come before the first that has its top bit set."""
    stops = stops >> 7 & ONES
    return (((stops & -stops) - 1) & ONES) * ONES >> 56


cdef inline bint is_digit(int byte) noexcept:
    return c"0" <= byte <= c"9"
