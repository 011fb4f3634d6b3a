"""Random damage to bytes, and to nested lists and maps."""

import copy

_PIECES = [
    *(bytes([each]) for each in b"\0\t\n\r \"',;|#.:-+/\\<>[]{}()%eETZ09\x1b\xff"),
    *(each.encode() for each in ("٣", "²", "１", "İ", "ß", "\u2028", "\ufeff", "°C", "−", "下午")),
    b"1e999", b"-1e308", b"NaN", b"9" * 25, b"0000", b"99", b"24:00", b"true", b"null", b"\n\n",
    b"2025-03-13", b"08:00", b"+99:99", b"UTC", b"Time", b"Value", b"Tag", b"Quality", b"batch",
]  # fmt: skip
NUMBERS = [0, 1, -1, 2, 7, 1000, 10**6, 2**31, 2**62, -(2**63), 2**64 - 1]
NUMBERS += [0.0, -1.0, 0.5, 1e308, -1e308, 5e-324, float("inf"), float("nan")]
_VALUES = [None, True, False, "", " ", "x", "٣", "1e999", "9" * 40, "Good", [], {}, [[]], [None]]
_VALUES += ["9999-12-31T23:59:59-23:59", "0001-01-01T00:00:00+23:59", {"": {}}, *NUMBERS]


def damaged_bytes(data, random, most=4):
    data = bytearray(data)
    for _ in range(random.randint(1, most)):
        at, size = random.randint(0, len(data)), random.choice([0, 1, 1, 2, 5, 30])
        kind, lines = random.randrange(7), data.split(b"\n")
        if kind < 3:
            data[at : at + size] = random.choice(_PIECES) * random.choice([1, 1, 1, 1, 2, 300])
        elif kind == 3:
            del data[at : at + size + 1]
        elif kind == 4:
            start = random.randint(0, len(data))
            data[at:at] = data[start : start + 3 * size]
        elif kind == 5 and (old := data[at : at + min(size, 2)]):
            data = data.replace(old, random.choice([b"", *_PIECES]))
        else:
            line = random.choice(lines)
            lines[(at := random.randrange(len(lines))) : at + random.randrange(3)] = [line]
            data = bytearray(b"\n").join(lines)
    return bytes(data)


def places(document, is_leaf=lambda value: False):
    """Each container with each of its keys. Of a long list, only the ends."""
    found, todo = [], [document]
    while todo:
        parent = todo.pop()
        keys = list(parent) if isinstance(parent, dict) else list(range(len(parent)))
        for key in keys[:8] + keys[8:][-2:] if isinstance(parent, list) else keys:
            found.append((parent, key))
            if isinstance(parent[key], dict | list) and not is_leaf(parent[key]):
                todo.append(parent[key])
    return found


def damage_place(parent, key, others, random):
    kind, value = random.randrange(8), parent[key]
    if kind < 4 and type(value) is int:
        parent[key] = random.choice([value + 1, max(value - 1, -(2**63)), value // 2, *NUMBERS])
    elif kind < 4 and isinstance(value, list) and value:
        parent[key] = random.choice([value[1:], value[:-1], value + value[-1:], value[::-1], []])
    elif kind == 4:
        del parent[key]
    elif kind == 5:
        other, name = random.choice(others)
        parent[key] = copy.deepcopy(other[name])
    else:
        parent[key] = copy.deepcopy(random.choice(_VALUES))
