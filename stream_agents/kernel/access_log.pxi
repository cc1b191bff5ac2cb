# The usual line of the common and combined log formats: a subset of what access/standard.py matches at once.

cdef enum Part:
    IP
    USER
    TIME
    METHOD
    URL
    STATUS
    SIZE
    REFERER
    AGENT
    FORWARDED_FOR

PARTS = ("ip", "user", "time", "method", "url", "status", "bytes", "referer", "agent", "forwarded_for")

cdef enum:  # Classes of bytes, as bits.
    DIGIT = 1
    CAPITAL = 2
    IN_HOST = 4
    IN_TIME = 8
    IN_WORD = 16
    IN_QUOTES = 32

cdef uint8_t CLASSES[256]
CLASSES[:] = [
    32 <= code < 128 and chr(code) != "\\" and (
        DIGIT * chr(code).isdigit()
        | CAPITAL * chr(code).isupper()
        | IN_HOST * (chr(code).isalnum() or chr(code) in ":.-_")
        | IN_TIME * (chr(code) not in "[] ")
        | IN_WORD * (chr(code) != " ")
        | IN_QUOTES * (chr(code) != '"')
    )
    for code in range(256)
]


@cython.final
cdef class AccessLogScanner(Scanner):
    """Each step takes a position and returns the next, and passes UNSURE on."""

    cdef const Index[::1] field_of  # by part, or -1 if it is not wanted

    def __init__(self, parts):
        self.fields = len(parts)
        self.field_of = np.array([parts.index(part) if part in parts else -1 for part in PARTS], np.intp)

    cdef Index scan_event(self, Index at) except -1:
        if self.byte(at) in b".-_" or find(self.data, at, self.end, NEWLINE) < self.end:
            return UNSURE
        at = self.literal(self.part(IP, at, IN_HOST, 1, 255), b" - ")
        at = self.literal(self.part(USER, at, IN_WORD, 1, 255), b" [")
        at = self.literal(self.time(at), b'] "')
        at = self.literal(self.part(METHOD, at, CAPITAL, 1, 32), b" ")
        at = self.literal(self.part(URL, at, IN_WORD, 1, 8192), b" HTTP/")
        at = self.literal(self.run(at, DIGIT, 1, 1), b".")
        at = self.literal(self.run(at, DIGIT, 1, 1), b'" ')
        at = self.literal(self.part(STATUS, at, DIGIT, 3, 3), b" ")
        if at != UNSURE and self.byte(at) == c"-":
            at = self.keep(SIZE, at, at + 1)
        else:
            at = self.part(SIZE, at, DIGIT, 1, 32)
        if at == UNSURE or at == self.end:
            return at
        if not (self.wants(REFERER) or self.wants(AGENT) or self.wants(FORWARDED_FOR)):
            return self.literal(at, b" ")
        at = self.quoted(AGENT, self.quoted(REFERER, at))
        if at != self.end and self.wants(FORWARDED_FOR):
            at = self.quoted(FORWARDED_FOR, at)
        return at if at == self.end else self.literal(at, b' "')

    cdef inline Index time(self, Index start) except -1:
        """`05/Jan/2026:10:00:00 +0000`, or one word such as `2026-01-05T10:00:00+00:00`."""
        cdef Index end = self.run(start, IN_TIME, 20, 35)
        if end == UNSURE or not is_digit(self.byte(start)):
            return UNSURE
        if end == start + 20:
            end = self.run(self.literal(end, b" "), IN_TIME, 5, 5)
        return self.keep(TIME, start, end)

    cdef inline Index quoted(self, Part part, Index at) except -1:
        return self.literal(self.part(part, self.literal(at, b' "'), IN_QUOTES, 0, 8192), b'"')

    cdef inline Index part(self, Part part, Index start, int allowed, Index least, Index most) except -1:
        return self.keep(part, start, self.run(start, allowed, least, most))

    cdef inline Index run(self, Index start, int allowed, Index least, Index most) noexcept:
        cdef Index at = start
        if start == UNSURE:
            return UNSURE
        if allowed & (IN_WORD | IN_QUOTES):  # which can be long
            at = self.plain_text(at, c" " if allowed == IN_WORD else c'"')
        while CLASSES[self.byte(at)] & allowed:
            at += 1
        return at if least <= at - start <= most else UNSURE

    cdef inline Index keep(self, Part part, Index start, Index end) except -1:
        if end != UNSURE and self.wants(part):
            self.note(self.field_of[<Index>part], TEXT, start, end)
        return end

    cdef inline bint wants(self, Part part) except -1:
        return self.field_of[<Index>part] >= 0
