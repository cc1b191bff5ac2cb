# JSON objects. The whole event is checked against the grammar, so that no broken one passes for whole.

cdef enum:
    MOST_JSON_FIELDS = 64
    MOST_DEPTH = 32
    KEPT_KEYS = 64
    MOST_DIGITS = 100
    MOST_FRACTION_BYTES = 32

cdef struct Key:
    Index start  # of its opening quote
    Index size  # up to its value
    Index place  # how much of a name it matches, with the keys around it
    uint64_t whole  # the fields whose names end there
    uint64_t deeper  # the fields whose names have a dot there


@cython.final
cdef class JsonScanner(Scanner):
    """A dotted name is matched piece by piece, since `a.b` may be nested or may be one key.

    A set of fields is a number with a bit for each.
    """

    cdef const uint64_t[:, ::1] having  # by place in a name and byte: the fields that have that byte there
    cdef uint64_t[::1] entered  # by place in a name: the fields that this event has matched up to a dot there
    cdef uint64_t seen  # the fields that this event has a key for
    cdef Kind kind  # of the last value, or MISSING if Python must read it
    cdef bint nested  # `entered` has been used
    cdef Key kept[KEPT_KEYS]  # the outer keys of an earlier event, which the next is likely to repeat

    def __init__(self, names):
        encoded = [name.encode() for name in names]
        if not 0 < len(encoded) <= MOST_JSON_FIELDS:
            raise ValueError(f"it takes 1 to {MOST_JSON_FIELDS} fields")
        having = np.zeros((max(map(len, encoded)) + 1, 257), np.uint64)
        for field, name in enumerate(encoded):
            for place, byte in enumerate([*name, 256]):  # 256 stands for the end of the name
                having[place, byte] |= np.uint64(1 << field)
        self.fields, self.having, self.entered = len(encoded), having, np.zeros(len(having), np.uint64)

    cdef Index scan_event(self, Index start) except -1:
        if self.row == 0:  # They point into the last buffer.
            memset(self.kept, 0, sizeof(self.kept))
        if self.byte(start) != c"{":
            return UNSURE
        if self.nested:
            self.entered[:] = 0
        self.nested, self.seen = False, 0
        return 0 if self.members(start, 0, <uint64_t>-1, 0) == self.end else UNSURE

    cdef Index members(self, Index at, int depth, uint64_t candidates, Index matched) except -1:
        """The object at `at`. The first `matched` bytes of the candidates' names have led to it."""
        cdef Key inner
        cdef Key *key
        cdef Index number = 0
        at = self.space(at + 1)
        if self.byte(at) == c"}":
            return at + 1
        while True:
            key = &self.kept[number] if depth == 0 and number < KEPT_KEYS else &inner
            if key == &inner or not self.repeats(key, at):
                if self.read_key(key, at, candidates, matched) == UNSURE:
                    return UNSURE
            at, number = self.space(at + key.size), number + 1
            if key.whole | key.deeper:
                at = self.wanted(at, depth, key.whole, key.deeper, key.place)
            else:
                at = self.value(at, depth)
            if at == UNSURE:
                return UNSURE
            at = self.space(at)
            if self.byte(at) != c",":
                return at + 1 if self.byte(at) == c"}" else UNSURE
            at = self.space(at + 1)

    cdef inline bint repeats(self, Key *key, Index at) noexcept:
        if key.size == 0 or not 0 <= key.start <= at <= self.end - key.size:
            return False
        return memcmp(self.checked + key.start, self.checked + at, key.size) == 0

    cdef Index read_key(self, Key *key, Index start, uint64_t candidates, Index matched) except -1:
        cdef Index end = self.string(start) if self.byte(start) == c'"' else UNSURE
        cdef uint64_t alike
        if end == UNSURE or (candidates and self.kind != TEXT) or self.byte(self.space(end)) != c":":
            return UNSURE
        key.start, key.size, key.place = start, self.space(end) + 1 - start, matched + end - start - 2
        key.whole = key.deeper = 0
        if candidates and key.place < self.having.shape[0]:
            alike = self.matching(candidates, matched, start + 1, end - 1)
            key.whole, key.deeper = alike & self.having[key.place, 256], alike & self.having[key.place, c"."]
        return 0

    cdef inline uint64_t matching(self, uint64_t fields, Index place, Index at, Index end) except? 0:
        while fields and at < end:
            fields &= self.having[place, self.data[at]]
            place, at = place + 1, at + 1
        return fields

    cdef Index wanted(self, Index at, int depth, uint64_t whole, uint64_t deeper, Index place) except -1:
        """The value of a key. The names in `whole` end with that key, and those in `deeper` go on."""
        cdef Index end, field = 0
        cdef bint quoted = self.byte(at) == c'"'
        if deeper:
            # Python settles a repeated key, and looks inside a list of one object.
            if whole or self.entered[place] & deeper or self.byte(at) == c"[" or depth == MOST_DEPTH:
                return UNSURE
            self.entered[place] |= deeper
            self.nested = True
            if self.byte(at) == c"{":
                return self.members(at, depth + 1, deeper, place + 1)
            return self.value(at, depth)
        if self.seen & whole:
            return UNSURE
        self.seen |= whole
        if self.byte(at) == c"n":
            return self.word(at, b"null", MISSING)
        if (end := self.value(at, depth)) == UNSURE or self.kind == MISSING:
            return UNSURE
        while not whole >> field & 1:
            field += 1
        self.note(field, self.kind, at + quoted, end - quoted)
        return end

    cdef inline Index value(self, Index at, int depth) except -1:
        cdef int first = self.byte(at)
        if first == c'"':
            return self.string(at)
        if is_digit(first) or first == c"-":
            return self.number(at)
        if first == c"t":
            return self.word(at, b"true", YES)
        if first == c"f":
            return self.word(at, b"false", NO)
        if first == c"n":
            return self.word(at, b"null", MISSING)
        if depth == MOST_DEPTH or first not in b"{[":
            return UNSURE
        at = self.members(at, depth + 1, 0, 0) if first == c"{" else self.items(at, depth + 1)
        self.kind = MISSING
        return at

    cdef Index items(self, Index at, int depth) except -1:
        at = self.space(at + 1)
        if self.byte(at) == c"]":
            return at + 1
        while (at := self.value(at, depth)) != UNSURE:
            at = self.space(at)
            if self.byte(at) != c",":
                return at + 1 if self.byte(at) == c"]" else UNSURE
            at = self.space(at + 1)
        return UNSURE

    cdef inline Index string(self, Index at) except -1:
        cdef int byte
        self.kind = TEXT
        at += 1
        while True:
            at = self.plain_text(at, c'"')
            byte = self.byte(at)
            if byte == c'"':
                return at + 1
            if byte >= 128:
                self.kind, at = MISSING, at + 1
            elif byte != c"\\" or (byte := escaped(self.data, at, self.end)) == UNSURE:
                return UNSURE
            else:
                self.kind = ESCAPED_TEXT if self.kind != MISSING and 32 <= byte < 128 else MISSING
                at += 6 if self.byte(at + 1) == c"u" else 2

    cdef inline Index number(self, Index start) noexcept:
        cdef Index first = start + (self.byte(start) == c"-"), at = self.digits(first)
        if at == UNSURE or (self.byte(first) == c"0" and at > first + 1):
            return UNSURE
        # 19 digits fit 64 bits unless the first is 9. Python says what -0 is.
        if at - first + (self.byte(first) == c"9") <= 19 and (first == start or self.byte(first) != c"0"):
            self.kind = INTEGER
        else:
            self.kind = MISSING
        if self.byte(at) == c".":
            if (at := self.digits(at + 1)) == UNSURE:
                return UNSURE
            self.kind = FRACTION if at - start <= MOST_FRACTION_BYTES else MISSING
        if self.byte(at) | 0x20 == c"e":
            self.kind = MISSING
            return self.digits(at + 1 + (self.byte(at + 1) in b"+-"))
        return at

    cdef inline Index digits(self, Index start) noexcept:
        cdef Index at = start
        cdef uint64_t word, stops
        while 0 <= at <= self.end - 8:
            memcpy(&word, self.checked + at, 8)
            stops = word | (word - c"0" * ONES) | (word + (127 - c"9") * ONES)
            if stops & 128 * ONES:
                at += bytes_before(stops)
                break
            at += 8
        while is_digit(self.byte(at)):
            at += 1
        return at if 0 < at - start <= MOST_DIGITS else UNSURE

    cdef Index word(self, Index at, const char *word, Kind kind) except -1:
        self.kind = kind
        return self.literal(at, word)

    cdef inline Index space(self, Index at) noexcept:
        while self.byte(at) == c" ":
            at += 1
        return at


cdef int escaped(Bytes data, Index at, Index end) except -1:
    """The code of the character whose escape begins at `at`. 0 stands for any control character."""
    cdef int code = 0, digit
    if at + 1 < end and data[at + 1] in b'"\\/':
        return data[at + 1]
    if at + 1 < end and data[at + 1] in b"bfnrt":
        return 0
    if at + 5 >= end or data[at + 1] != c"u":
        return UNSURE
    for at in range(at + 2, at + 6):
        digit = data[at]
        if not (is_digit(digit) or c"a" <= digit | 0x20 <= c"f"):
            return UNSURE
        code = code * 16 + (digit & 15) + (0 if is_digit(digit) else 9)
    return code


cdef int unescape(Bytes data, Index at, Index end, Writer text) except -1:
    while at < end:
        if data[at] == c"\\":
            text.put(escaped(data, at, end))
            at += 6 if data[at + 1] == c"u" else 2
        else:
            text.put(data[at])
            at += 1
    return 0
