"""Damage that keeps a file's outer form, so that it reaches what lies behind the decoder."""

import io
import json
import sqlite3
import tomllib
import zipfile
from contextlib import closing, suppress

import tomli_w

from tests.fuzzing import mutations

ODD_NUMBERS = [0, 1, -1, 2, 7, 0.5, -0.5, 1000, 2 * 10**9, 2**63 - 1, 1e14, 1e30, -1e30, 1e308, 1e-30, 1e-320]
ODD_TEXTS = ["", " ", "x", "0", "-1", "1e30", "1e-30", "nan", "2000000000", "1 2 3", "0001-01-01", "\0", "x" * 5000]
OTHER_TYPES = [None, True, 1, "x", [], [[]], {}]
# These are left alone, so that a trial stays in its own folder.
PATH_KEYS = ("path", "relative_scan_path", "relative_scan_paths", "demo", "folder", "scans", "inputs")


def _places(value):
    """Of a list of numbers, only the first is a place. The others are reached through the list's own key."""
    is_numbers = isinstance(value, list) and value and isinstance(value[0], int | float)
    for key, one in value.items() if isinstance(value, dict) else enumerate(value[:1] if is_numbers else value):
        if key not in PATH_KEYS:
            yield value, key
            if isinstance(one, dict | list):
                yield from _places(one)


def _changed(random, document):
    """Each key is as likely as any other, however long its list is."""
    by_key = {}
    for holder, key in _places(document):
        by_key.setdefault(key if isinstance(key, str) else None, []).append((holder, key))
    if not by_key:
        return document
    holder, key = random.choice(alike := random.choice(list(by_key.values())))
    while isinstance(holder[key], list) and holder[key] and random.random() < 0.6:
        holder, key = holder[key], random.randrange(len(holder[key]))
    value, choice = holder[key], random.random()
    if choice < 0.1:
        del holder[key]
    elif choice < 0.15:
        holder[key] = random.choice(OTHER_TYPES)
    elif choice < 0.25:
        other_holder, other_key = random.choice(alike)
        holder[key] = json.loads(json.dumps(other_holder[other_key]))
    elif isinstance(value, list):
        holder[key] = random.choice([[], value[:1], value[1:], value[::-1], value + value])
    elif isinstance(value, dict):
        holder[key] = random.choice([{}, {f"x{name}": one for name, one in value.items()}])
    elif isinstance(value, bool):
        holder[key] = not value
    else:
        holder[key] = random.choice(ODD_TEXTS if isinstance(value, str) else ODD_NUMBERS)
    return document


def change_json(random, data):
    try:
        return json.dumps(_changed(random, json.loads(data))).encode()
    except (ValueError, TypeError):  # an earlier mutation has broken it
        return data


def change_toml(random, data):
    try:
        return tomli_w.dumps(_changed(random, tomllib.loads(data.decode()))).encode()
    except (ValueError, TypeError):  # broken earlier, or TOML has no such value
        return data


def change_cell(random, data):
    """Give a cell of an SQLite database another value, or delete its row."""
    with suppress(sqlite3.Error, ValueError, MemoryError, IndexError), closing(sqlite3.connect(":memory:")) as database:
        database.deserialize(data)
        table = random.choice([name for (name,) in database.execute("SELECT DISTINCT tbl_name FROM sqlite_master")])
        rows = database.execute(f'SELECT * FROM "{table}"')
        names, row = [one[0] for one in rows.description], random.choice(rows.fetchall())
        where = f'WHERE "{names[0]}" = ? AND "{names[1]}" = ?'
        if random.random() < 0.1:
            database.execute(f'DELETE FROM "{table}" {where}', row[:2])
        else:
            value = random.choice([*ODD_NUMBERS, *ODD_TEXTS, float("inf"), None, b"\xff"])
            database.execute(f'UPDATE "{table}" SET "{random.choice(names)}" = ? {where}', (value, *row[:2]))
        database.commit()
        return database.serialize()
    return data


def zipped(members, method=zipfile.ZIP_DEFLATED):
    stored = io.BytesIO()
    with zipfile.ZipFile(stored, "w") as archive:
        for name, content in members.items():
            archive.writestr(zipfile.ZipInfo(name), content, method)
    return stored.getvalue()


def members_of(data):
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def in_member(part_of_name, changes):
    """A mutation that damages or drops a member of a zip, and leaves the zip and its checksums sound."""

    def mutate(random, data):
        try:
            members = members_of(data)
            name = random.choice([name for name in members if part_of_name in name and members[name]])
        except Exception:  # an earlier mutation has broken the zip
            return data
        members[name] = random.choice([*changes, *changes, mutations.cut])(random, members[name])
        if random.random() < 0.03:
            del members[name]
        return zipped(members)

    return mutate
