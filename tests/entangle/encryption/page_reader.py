"""A reader of encrypted arrays, written from docs/format.md alone. It imports nothing of the store."""

import hmac
import zlib
from collections import Counter

from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from cryptography.hazmat.primitives.kdf.argon2 import Argon2id
from msgspec.msgpack import decode, encode
from xxhash import xxh3_64_digest as checksum
from xxhash import xxh3_128_digest

from tests.entangle.fault_injection.page_reader import (
    joined,
    pack_record,
    read_entry,
    read_segment,
    spans_of,
    with_defaults,
)

FRAME = 65536 + 16


def hkdf(master, salt, info):
    return hmac.digest(hmac.digest(salt, master, "sha256"), info + b"\1", "sha256")


def message(key, number, data, associated=b""):
    return AESGCM(key).decrypt(number.to_bytes(12), data, associated)


def master_key(commit, passphrase):
    salt, memory, passes, wrapped = commit["encryption"][0]
    key = Argon2id(salt=salt, length=32, iterations=passes, lanes=1, memory_cost=memory).derive(passphrase)
    return message(key, 0, wrapped, commit["array"].to_bytes(8))


def pages_of(objects, run):
    """Return a run's index and its pages as stored."""
    identity, size, index_size, index_checksum, _ = run
    data, pages, offset = objects[f"{identity:016x}.run"], [], 0
    assert (len(data), checksum(data[-index_size:])) == (size, index_checksum)
    index = decode(data[-index_size:])
    for _, page_size, page_checksum in index:
        pages.append(data[offset : (offset := offset + page_size)])
        assert checksum(pages[-1]) == page_checksum
    return index, pages


def items(page):
    return dict(zip(*decode(zlib.decompress(page)), strict=True))


def newest(drives):
    """Return the newest commit, the objects of a drive that has it, and all drives by identity."""
    labels = [decode(objects["label"][20:]) for objects in drives]
    by_id = {label["member"]: objects for label, objects in zip(labels, drives, strict=True)}
    label = max(labels, key=lambda label: label["commit"]["sequence"])
    return label["commit"], by_id[label["member"]], by_id


def clear_catalog(commit, objects):
    catalog = {}
    for run in commit["runs"]:
        if run[0] not in dict(commit["encryption"][1]):
            for page in pages_of(objects, run)[1]:
                catalog |= items(page)
    return {key: value for key, value in catalog.items() if value is not None}


def secret_catalog(commit, objects, master):
    _, salts, mac, *sequence = commit["encryption"]
    runs, catalog = [run for run in commit["runs"] if run[0] in dict(salts)], {}
    vouched = encode([commit["array"], runs, salts, *filter(None, sequence)])
    assert mac == hmac.digest(hkdf(master, b"", b"entangle commit"), vouched, "sha256")
    for run in runs:
        key, (index, pages) = hkdf(master, dict(salts)[run[0]], b"entangle run"), pages_of(objects, run)
        associated = b"".join(size.to_bytes(4) + page_checksum for _, size, page_checksum in index)
        last_keys = decode(message(key, 0, index[-1][0], associated))
        assert not any(item[0] for item in index[:-1])
        for number, (page, last_key) in enumerate(zip(pages, last_keys, strict=True)):
            assert int.from_bytes(page[:4]) == len(page) - 4
            held = items(message(key, number + 1, page[4:], page[:4]))
            assert max(held) == last_key
            catalog |= held
    return {key: value for key, value in catalog.items() if value is not None}


def read_array(drives, passphrase):
    """Return {name: (kind, bytes)} from healthy drives, and check the footprints."""
    commit, objects, by_id = newest(drives)
    assert "encryption" in commit["features"]
    master, clear = master_key(commit, passphrase), clear_catalog(commit, objects)
    segments = {int.from_bytes(key[1:]): decode(value) for key, value in clear.items() if key[:1] == b"s"}
    data = {number: read_segment(fields, commit, clear, by_id, {}) for number, fields in segments.items()}
    files, footprints, secret = {}, Counter(), secret_catalog(commit, objects, master)

    def load(extents, salt):
        stored, key = joined(data, extents), hkdf(master, salt, b"entangle content")
        return b"".join(
            message(key, at // FRAME, stored[at : at + FRAME]) for at in range(0, len(stored), FRAME)
        )

    for key, value in secret.items():
        if key[:1] not in b"fg":
            continue
        found = read_entry(fields := decode(value), secret, load)
        if key[:1] == b"f":
            files[key[1:]] = found
        needed = [each for span in spans_of(fields, secret) for each in extents_needed(secret, *span)]
        own = with_defaults(fields)[4]
        if wide := [whole_blocks(segments[extent[0]], *extent) for extent in own or needed]:
            footprints[tuple(wide if own else map(tuple, merged(wide)))] += 1
    assert {key: value for key, value in clear.items() if key[:1] == b"x"} == {
        b"x" + xxh3_128_digest(encode(extents)): encode([files, extents])
        for extents, files in footprints.items()
    }
    return files


def extents_needed(catalog, number, offset, size):
    _, _, is_compressed, extents, _, _ = pack_record(catalog, number)
    start, end = offset // 65536 * FRAME, -(-(offset + size) // 65536) * FRAME
    position = 0
    for segment, at, length in extents:
        low, high = (0, length) if is_compressed else (max(0, start - position), min(length, end - position))
        position += length
        if low < high:
            yield segment, at + low, high - low


def merged(extents):
    found = []
    for segment, at, size in sorted(extents):
        if found and found[-1][0] == segment and at <= sum(found[-1][1:]):
            found[-1][2] = max(found[-1][2], at + size - found[-1][1])
        else:
            found.append([segment, at, size])
    return found


def whole_blocks(segment, identity, offset, size):
    _, _, k, _, block, data_size = segment[:6]
    full = data_size - data_size % (k * block)
    bounds = [*range(0, full, block), *range(full, data_size, -(-(data_size - full) // k) or 1), data_size]
    start = max(bound for bound in bounds if bound <= offset)
    return identity, start, min(bound for bound in bounds if bound >= offset + size) - start
