# IP addresses, to and from their one spelling.

cdef const char *HEX_DIGITS = b"0123456789abcdef"


def spell_v4(const uint32_t[::1] numbers not None, Bytes suffix not None):
    cdef Writer lines = Writer(numbers.shape[0] * (16 + suffix.shape[0]))
    cdef Index row
    cdef int shift, octet
    for row in range(numbers.shape[0]):
        for shift in range(24, -8, -8):
            octet = numbers[row] >> shift & 255
            if octet >= 100:
                lines.put(c"0" + octet // 100)
            if octet >= 10:
                lines.put(c"0" + octet // 10 % 10)
            lines.put(c"0" + octet % 10)
            if shift:
                lines.put(c".")
        lines.copy(suffix, 0, suffix.shape[0])
        lines.put(NEWLINE)
    return lines.written()


def plain_v4(Words words not None, Rows bounds not None):
    cdef uint8_t[::1] text = room_for(bounds)
    cdef Index row, count = 0
    cdef int64_t number
    numbers_array = np.empty(bounds.shape[0] - 1, np.uint32)
    plain_array = np.zeros(bounds.shape[0] - 1, np.uint8)
    cdef uint32_t[::1] numbers = numbers_array
    cdef uint8_t[::1] plain = plain_array
    for row in range(plain.shape[0]):
        if (number := dotted(text, spell(words, bounds[row], bounds[row + 1], text))) != UNSURE:
            numbers[count], plain[row] = number, True
            count += 1
    return numbers_array[:count], plain_array.view(np.bool_)


cdef inline int64_t dotted(Bytes text, Index size) except -1:
    """The address, if it is four numbers up to 255 with no leading zero."""
    cdef int64_t number = 0
    cdef int octet = 0, digits = 0, dots = 0
    cdef Index at
    for at in range(size):
        if is_digit(text[at]) and (octet or not digits):
            octet, digits = octet * 10 + (text[at] & 15), digits + 1
        elif text[at] == c"." and digits and dots < 3:
            number, octet, digits, dots = number << 8 | octet, 0, 0, dots + 1
        else:
            return UNSURE
        if octet > 255:
            return UNSURE
    return number << 8 | octet if digits and dots == 3 else UNSURE


def spell_v6(Bytes addresses not None, Bytes suffix not None):
    cdef Writer lines = Writer(addresses.shape[0] // 16 * (40 + suffix.shape[0]))
    cdef Index at, group, zeros, gap, gap_size
    cdef int shift, number
    for at in range(0, addresses.shape[0], 16):
        zeros, gap, gap_size = 0, 8, 1  # `::` stands for the first of the longest runs of two or more zeros
        for group in range(8):
            zeros = 0 if addresses[at + 2 * group] or addresses[at + 2 * group + 1] else zeros + 1
            if zeros > gap_size:
                gap, gap_size = group + 1 - zeros, zeros
        if gap == 0 and gap_size >= 5 and (gap_size < 7 or addresses[at + 14] or addresses[at + 15] > 1):
            return None  # C libraries write some of these with an IPv4 address at the end.
        for group in range(8):
            if group == gap or (group and not gap < group < gap + gap_size):
                lines.put(c":")
            if not gap <= group < gap + gap_size:
                number = addresses[at + 2 * group] << 8 | addresses[at + 2 * group + 1]
                for shift in range(12, -4, -4):
                    if number >> shift or not shift:
                        lines.put(HEX_DIGITS[number >> shift & 15])
        if gap + gap_size == 8:
            lines.put(c":")
        lines.copy(suffix, 0, suffix.shape[0])
        lines.put(NEWLINE)
    return lines.written()
