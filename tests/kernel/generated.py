"""Events that are tidy, odd or damaged, for comparing the kernel with Python."""

KEYS = ["ip", "ts", "a", "b", "c", "ab", "a.b", "b.c", "a.a", "", ".", "a.", "é", "\\u0061", "other"]
STRINGS = ["", "-", "203.0.113.7", "/a/b?c=d", "x" * 200, "é", '\\"', "\\\\", "\\/", "\\u0026", "\\u00e9"]
STRINGS += ["\\n", "\\ud800", "\\ud83d\\ude00", "\\u000a", "\\u007F", "a\\\\", "12", "{[", "\x7f"]
NUMBERS = ["0", "-0", "1", "-1", "404", "1.0", "-0.0", "0.601", "1e3", "1E-2", "1e999", "1767607200.123456"]
NUMBERS += [
    str(n) for n in (2**63 - 1, 2**63, -(2**63), 2**64, 9 * 10**18 - 1, 1 - 9 * 10**18, 1767607200000)
]
NUMBERS += ["0." + "1" * 40, "9" * 120]
SPLINTERS = [
    *(bytes([byte]) for byte in b'"\\{}[],: \t\r\n\0-.0e\xff\xc3T'),
    b"\\u12",
    b"nul",
    b" - ",
    b'" "',
]


def json_value(rng, depth):
    kind = rng.random()
    if kind < 0.4:
        return '"' + "".join(rng.choices(STRINGS[: rng.choice([4, 10, 99])], k=rng.choice([1, 1, 3]))) + '"'
    if kind < 0.65:
        return rng.choice(NUMBERS)
    if kind < 0.75 or depth > 3:
        return rng.choice(["true", "false", "null", "{}", "[]", "[" * 70 + "]" * 70])
    if kind < 0.8:
        return "[" + ", ".join(json_value(rng, depth + 1) for _ in range(rng.randrange(3))) + "]"
    return json_object(rng, depth + 1)


def json_object(rng, depth=0):
    space = rng.choice(["", "", " "])
    keys = rng.choices(KEYS[: rng.choice([5, 9, 99])], k=rng.randrange(5))
    return (
        "{" + space + f",{space}".join(f'"{k}":{space}{json_value(rng, depth)}' for k in keys) + space + "}"
    )


def log_line(rng):
    def one(usual, *odd):
        return rng.choice(odd) if rng.random() < 0.08 else usual

    ip = one(f"203.0.113.{rng.randrange(9)}", "::1", "host.example", "shop.example 10.0.0.1", "1.2.3.4,", "-")
    user = one("-", "ann", "a [1", '""', "é", "a\\x22", "u" * 256)
    time = one(
        "05/Jan/2026:10:00:00 +0000", "2026-01-05T10:00:00+00:00", "2026-01-05T10:00:00", "5/Jan/26 +0"
    )
    url = one(f"/p/{rng.randrange(9)}", "*", '/a"b', '/a\\"b', "/a b", "/é", "/" * 8192, "/" * 8193)
    request = one(
        f"{one('GET', 'POST', 'M-SEARCH', 'get')} {url} HTTP/{one('1.1', '2.0', '2', '1.10')}", "-", ""
    )
    line = f'{ip} - {user} [{time}] "{request}" {one("200", "20", "2000", "-")} {one("512", "-", "0", "1x")}'
    for _ in range(rng.choice([0, 2, 2, 2, 3, 4, 1])):
        line += (
            ' "' + one("Mozilla/5.0 (X11)", "-", "", 'a\\"b', "a\\\\", "é", 'a" "b', "1.2.3.4, 5.6.7.8") + '"'
        )
    return line + one("", " 0.003", " rt=1", "\r", " ", "x")


def damaged(rng, text):
    data = text.encode()
    while rng.random() < 0.3:
        at = rng.randrange(len(data) + 1)
        data = data[:at] + rng.choice([b"", *SPLINTERS]) + data[at + rng.choice([0, 1, 1, 5]) :]
    return data


def strings(rng):
    def address():
        return ".".join(rng.choices(["0", "1", "25", "255", "256", "01", "", "1000"], [5] * 4 + [1] * 4, k=4))

    def text():
        size = rng.choice([0, 1, 7, 8, 9, 16, 31, 32, 255, 256, 70_000 if rng.random() < 0.02 else 3])
        return "".join(rng.choices(rng.choice(["a", "ab.1", "a\n\0é😀\x7f"]), k=size))

    return [rng.choice([address, text])() for _ in range(rng.choice([0, 1, 15, 16, 300]))]
