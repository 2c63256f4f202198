"""The ways in which a file is damaged. Each takes a `random.Random` and bytes, and returns other bytes."""

import re
import struct

NUMBER = re.compile(rb"-?\d+(?:\.\d*)?(?:[eE][-+]?\d+)?")
WORD = re.compile(rb"\w+")
ODD_NUMBERS = [
    *(b"0", b"-0", b"1", b"-1", b"0.5", b"65536", b"2000000000", b"-2000000000", b"9223372036854775807", b"9" * 400),
    *(b"1e30", b"1e-30", b"1e308", b"1e-320", b"1e999", b"nan", b"inf", b"-inf", b"1,5", b"1.2.3", b"0x10", b""),
]
ODD_WORDS = [
    *(b"", b"true", b"null", b"[]", b"{}", b"[[1]]", b'""', b'"', b"'", b"=", b",", b";", b"\t", b"\n", b"#", b"%"),
    *(b"<", b"(", b"\\", b"\0", b"\xe9", b"\\ud800", "²".encode(), "٣".encode(), b"x" * 5000),
]
ODD_INTEGERS = [0, 1, 2, 3, 127, 255, 256, 2**15 - 1, 2**15, 2**16 - 1, 2**16, 2 * 10**9, 2**31 - 1, 2**31, 2**32 - 1]
ODD_FLOATS = [0.0, -1.0, 1e-30, 1e30, float("nan"), float("inf")]
HEADER_BYTES = 600


def _place(random, data):
    """Headers and trailers are small, and hold most of what can go wrong."""
    near = random.randrange(min(len(data), HEADER_BYTES))
    return random.choice([near, near, len(data) - 1 - near, random.randrange(len(data))])


def _overwritten(data, at, new):
    return (data[:at] + new + data[at + len(new) :])[: len(data)]


def replaced(random, data, pattern, choices):
    if not (found := list(pattern.finditer(data))):
        return data
    one = random.choice(found)
    return data[: one.start()] + random.choice(choices) + data[one.end() :]


def cut(random, data):
    return data[: _place(random, data)]


def flip_bit(random, data):
    at = _place(random, data)
    return _overwritten(data, at, bytes([data[at] ^ 1 << random.randrange(8)]))


def set_integer(random, data):
    size = random.choice([1, 2, 4])
    value = random.choice(ODD_INTEGERS) % 256**size
    return _overwritten(data, _place(random, data) // size * size, value.to_bytes(size, "little"))


def set_float(random, data):
    return _overwritten(
        data, _place(random, data) // 4 * 4, struct.pack(random.choice(["<f", "<d"]), random.choice(ODD_FLOATS))
    )


def zero_block(random, data):
    return _overwritten(data, _place(random, data), bytes(random.choice([4, 64, 4096])))


def drop_block(random, data):
    at = _place(random, data)
    return data[:at] + data[at + random.randint(1, 32) :]


def insert_noise(random, data):
    at = _place(random, data)
    return data[:at] + random.randbytes(random.randint(1, 16)) + data[at:]


def set_number(random, data):
    return replaced(random, data, NUMBER, ODD_NUMBERS)


def set_word(random, data):
    return replaced(random, data, WORD, random.choice([ODD_WORDS, WORD.findall(data) or ODD_WORDS]))


def set_value(random, data):
    """Give a key of TOML, JSON or an INI file a value of another type."""
    value = re.compile(rb'(?<=[=:] )(?:"[^"\n]*"|\[[^][]*\]|[^\s,{\[]+)')
    return replaced(
        random, data, value, [b"0", b"-1", b"1e30", b'"x"', b'""', b"true", b"null", b"[]", b"[[1]]", b"{}"]
    )


def move_line(random, data):
    """Drop a line, or put it in up to two other places."""
    lines = data.splitlines(keepends=True)
    line = lines.pop(random.randrange(len(lines)))
    for _ in range(random.randrange(3)):
        lines.insert(random.randint(0, len(lines)), line)
    return b"".join(lines)


OF_BYTES = [flip_bit, set_integer, set_integer, set_float, zero_block, drop_block, insert_noise]
OF_TEXT = [set_number, set_number, set_word, set_value, set_value, move_line, flip_bit, drop_block]
