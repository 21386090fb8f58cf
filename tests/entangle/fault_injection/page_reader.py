"""A reader written from docs/format.md alone. It imports nothing of the store, and checks every parity."""

import zlib
from functools import reduce
from hashlib import sha256
from operator import xor

import zstandard
from blake3 import blake3
from msgspec.msgpack import decode
from xxhash import xxh3_64_digest as checksum

ENTRY_DEFAULTS = [[], b"", b"", [], b"", b"", 0, None, [], [], [], b""]


def times(factor, block):
    def product(a, b):
        total = 0
        while b:
            total ^= a * (b & 1)
            a, b = (a << 1) ^ (0x11D if a & 0x80 else 0), b >> 1
        return total

    return block.translate(bytes(product(value, factor) for value in range(256)))


def add(*blocks):
    return reduce(xor, (int.from_bytes(block) for block in blocks)).to_bytes(len(blocks[0]))


def read_array(drives, tag=None):
    """Return {name: (kind, bytes)} from healthy drives, each a dict of objects. `tag` picks a snapshot."""
    labels = []
    for objects in drives:
        data = objects["label"]
        assert (data[:8], data[8:16]) == (b"ENTANGLE", checksum(data[16:]))
        labels.append(decode(data[20:]))
        assert int.from_bytes(data[16:20]) == (2 if "features" in labels[-1]["commit"] else 1)
    by_id = {label["member"]: objects for label, objects in zip(labels, drives, strict=True)}
    newest = max(labels, key=lambda label: label["commit"]["sequence"])
    commit, catalog = newest["commit"], {}
    for identity, size, index_size, index_checksum, _ in commit["runs"]:
        run, offset = by_id[newest["member"]][f"{identity:016x}.run"], 0
        assert (len(run), checksum(run[-index_size:])) == (size, index_checksum)
        for _, page_size, page_checksum in decode(run[-index_size:]):
            page = run[offset : (offset := offset + page_size)]
            assert checksum(page) == page_checksum
            catalog.update(zip(*decode(zlib.decompress(page)), strict=True))
    assert catalog[b"c" + commit["sequence"].to_bytes(8)] == commit["id"].to_bytes(8)
    data, rows = {}, {}
    for key, value in catalog.items():
        if key[:1] == b"s" and value is not None:
            data[int.from_bytes(key[1:])] = read_segment(decode(value), commit, catalog, by_id, rows)
    if rows:
        check_rows(commit, rows)
    files = {}
    for name, fields in entries_at(catalog, commit, tag):
        assert len(fields) <= 6 or "features" in commit
        files[name] = read_entry(fields, catalog, lambda extents, salt: joined(data, extents))
    return files


def joined(data, extents):
    return b"".join(data[segment][at : at + size] for segment, at, size in extents)


def read_entry(fields, catalog, load):
    """Return an entry's kind and bytes. `load` gives the plain bytes of some extents, which have a salt."""
    kind, _, _, _, extents, target, salt, holes, digest = with_defaults(fields)[:9]
    content = load(extents, salt)
    for number, at, size in spans_of(fields, catalog):
        content += read_pack(catalog, number, load)[at : at + size]
    assert with_defaults(fields)[15] in (b"", checksum(content))
    for at, size in holes:
        content = content[:at] + bytes(size) + content[at:]
    assert digest in (b"", digest_of(content))
    return kind, target + content


def with_defaults(fields):
    return fields + ENTRY_DEFAULTS[len(fields) - 4 :]


def spans_of(fields, catalog):
    """Return an entry's spans, with all redirects applied."""
    spans, lists = with_defaults(fields)[13:15]
    for name, size in lists:
        assert blake3(catalog[b"l" + name]).digest(20) == name
        spans = spans + (listed := decode(catalog[b"l" + name]))
        assert sum(span[2] for span in listed) == size
    return [part for span in spans for part in redirected(catalog, *span)]


def pack_record(catalog, number):
    fields = decode(catalog[b"p" + number.to_bytes(8)])
    return fields + [b"", []][len(fields) - 4 :]


def redirected(catalog, number, start, size):
    end = start + size
    for at, (other, there, length) in pack_record(catalog, number)[5]:
        low, high = max(start, at), min(end, at + length)
        if low < high:
            yield from [(number, start, low - start)] * (start < low)
            yield from redirected(catalog, other, there + low - at, high - low)
            start = high
    yield from [(number, start, end - start)] * (start < end)


def read_pack(catalog, number, load):
    size, _, is_compressed, extents, salt, _ = pack_record(catalog, number)
    content = load(extents, salt)
    if is_compressed:
        assert zstandard.frame_content_size(content) == size <= 16 << 20
        content = zstandard.decompress(content)
    assert len(content) == size
    return content


def entries_at(catalog, commit, tag):
    live = [(key, value) for key, value in sorted(catalog.items()) if value is not None]
    snapshots = [decode(value) for key, value in live if key[:1] == b"n"]
    sequence = commit["sequence"] if tag is None else [s[0] for s in snapshots if s[3] == tag][-1]
    for key, value in live:
        if key[:1] == b"f" and decode(value)[3] <= sequence:
            yield key[1:], decode(value)
        elif key[:1] == b"g" and decode(value)[3] <= sequence < int.from_bytes(key[-8:]):
            yield key[1:-9], decode(value)


def digest_of(content):
    pieces = ((at, content[at : at + 2**20]) for at in range(0, len(content), 2**20))
    hashed = b"".join(at.to_bytes(8) + piece for at, piece in pieces if piece.strip(b"\0"))
    return sha256(hashed + len(content).to_bytes(8)).digest()


def read_segment(fields, commit, catalog, by_id, rows):
    identity, code, k, members, block, size, table_checksum, row, closure = (
        fields + [None, 0][len(fields) - 7 :]
    )
    names = [
        f"{identity:016x}-{closure:016x}.seg" if closure and p else f"{identity:016x}.seg" for p in (0, 1)
    ]
    objects = [by_id[member][names[min(position, 1)]] for position, member in enumerate(members)]
    length = -(-size // k)
    table = objects[0][length:] if row is None else catalog[b"t" + identity.to_bytes(8)]
    assert checksum(table) == table_checksum
    stripes = [[each[:length][at : at + block] for each in objects] for at in range(0, length, block)]
    assert b"".join(checksum(each) for stripe in stripes for each in stripe) == table
    spec, _, matrix = commit["codes"][code]
    carry = bytes(block)
    for number, stripe in enumerate(stripes):
        if row is not None:
            rows[row + number] = stripe
            continue
        for factors, parity in zip(matrix, stripe[k:], strict=True):
            assert parity == add(carry[: len(parity)], *map(times, factors, stripe[:k]))
        carry = stripe[-1] if spec.startswith("open:") else carry
    return b"".join(each for stripe in stripes for each in stripe[:k])[:size]


def check_rows(commit, rows):
    per_drive = commit["drive_bytes"] // commit["block_bytes"]
    assert sorted(rows) == list(range(commit["filled_rows"]))
    for number, (data, parity) in rows.items():
        column = [rows[other][0] for other in range(number % per_drive, len(rows), per_drive)]
        if number < commit.get("closed_rows", 0):
            assert parity == add(data, *column)
        else:
            assert parity == add(*column[: number // per_drive + 1])
