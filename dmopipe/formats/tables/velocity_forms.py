"""The velocity files of other systems: HANDVEL cards, ProMAX's keyed tables and Seismic Unix's parameters.

Each is turned into a plain table, whose units, places and picks are then checked like any other's.
"""

import re
from dataclasses import replace

import numpy as np

from dmopipe.errors import DmopipeError
from dmopipe.formats.tables.cells import MAX_ROWS, Line, Table, read_table, shown, without_comments
from dmopipe.formats.tables.velocity_columns import ETAS, LEVELS, VELOCITIES, VOCABULARY, column_guessed

_FIELD, _FIELDS = 8, 8  # characters in a field of a card, and fields on a card
_CARD = re.compile(r"^[ \t]*\*?(?:handvel|vfunc)(?=[ \t,;]*\d)", re.IGNORECASE | re.MULTILINE)
_NUMBER = re.compile(r"\s*[-+]?[.,]?\d")
_KEYED = re.compile(r"(?<![\w.])([a-z]\w*(?: ?\([^()=]*\))?)\s*=\s*([^\s=]*)(?![^\s=]*=)", re.IGNORECASE)
_LIST = re.compile(
    r"""\b(cdp|tnmo|vnmo|eta|anis[12]) *= *["']?((?:[^\s,"']*,\s*(?=[-+.\d]))*[^\s"']*)""", re.IGNORECASE
)
_POSITION = re.compile(r"^(?:\*\*|#) CDP (\d+) is at x (\S+) y (\S+) (m|ft) *$", re.MULTILINE)

Pick = tuple[int, *tuple[str, ...]]  # its line; its time, its velocity and any anisotropy
Function = tuple[list[str], list[Pick]]  # its place, and its picks


def velocity_table(text: str, name: str, names: tuple[str, ...] = ()) -> Table:
    """A velocity file of any form as a table. `names` replace those of its columns."""
    if not (_CARD.search(text) or "=" in text):
        return read_table(text, name, VOCABULARY, names)
    everything = [(number, line) for number, line in enumerate(text.split("\n"), 1) if line.strip()]
    lines = without_comments([(number, _CARD.sub("HANDVEL ", line)) for number, line in everything])
    lists = {key.lower() for _, line in lines for key, _ in _LIST.findall(line)}
    bare = sum("=" not in line for _, line in lines if re.search(r"\d", line))
    if _CARD.search(text):
        header, functions = _cards(lines, name)
    elif "vnmo" in lists and (lists & {"cdp", "tnmo"} or not bare) and not re.search(r"(?i)\btime *=", text):
        header, functions = _parameters(lines, name)
    elif 2 * bare < sum("=" in line for _, line in lines):
        header, functions = _keyed(lines, name)
    else:
        return read_table(text, name, VOCABULARY, names)

    seen: dict[tuple[str, ...], list[Pick]] = {}
    for place, picks in functions:
        first = seen.setdefault(tuple(place), picks)
        if [pick[1:] for pick in first] != [pick[1:] for pick in picks]:
            raise DmopipeError(
                f"{name}: lines {first[0][0]} and {picks[0][0]} start two functions at one place; keep one"
            )
    rows = [[*place, *pick[1:]] for place, picks in functions for pick in picks]
    if len(rows) > MAX_ROWS:
        raise DmopipeError(f"{name} has {len(rows):,} picks, over the limit of {MAX_ROWS:,}; thin it out")
    if names and len(names) != len(header):
        raise DmopipeError(f"{name} holds {','.join(header)}; give --velocity-columns {len(header)} names")
    numbers = [pick[0] for _, picks in functions for pick in picks]
    titles = [(number, line) for number, line in everything if number < numbers[0]]
    return _with_positions(Table(name, list(names or header), rows, numbers, titles), text)


def functions_text(
    form: str, cdps: np.ndarray, times: np.ndarray, velocities: np.ndarray, positions: list[str]
) -> str:
    """Rms velocities (cdp, time) as "handvel" or "su". Any `positions`, as "x 1 y 2 m", go in comments."""
    mark, order = "#" if form == "su" else "**", np.argsort(cdps)
    lines = [f"{mark} CDP {cdps[at]} is at {positions[at]}" for at in order if positions]
    if form == "su":
        lines.append("cdp=" + ",".join(map(str, cdps[order])))
    for cdp, row in zip(cdps[order], velocities[order], strict=True):
        speeds = [f"{speed:.1f}" for speed in row]
        if form == "su":
            lines += ["tnmo=" + ",".join(f"{time:g}" for time in times), "vnmo=" + ",".join(speeds)]
            continue
        pairs = zip((f"{1e3 * time:g}" for time in times), speeds, strict=True)
        fields = [field.ljust(_FIELD) for pair in pairs for field in pair]
        lines.append(f"HANDVEL {cdp}")
        lines += ["".join(fields[at : at + _FIELDS]).rstrip() for at in range(0, len(fields), _FIELDS)]
    return "\n".join(lines) + "\n"


def _with_positions(table: Table, text: str) -> Table:
    """With x and y, if the comments of `functions_text` give them for every CDP."""
    found = {cdp: position for cdp, *position in _POSITION.findall(text)}
    if not found or not {*table.cells(0)} <= {*found}:
        return table
    unit = found[table.rows[0][0]][2]
    rows = [row + found[row[0]][:2] for row in table.rows]
    return replace(table, header=[*table.header, f"x ({unit})", f"y ({unit})"], rows=rows)


def _cards(lines: list[Line], name: str) -> tuple[list[str], list[Function]]:
    """A card with the CDP, or the inline and crossline, then cards with pairs of time and velocity."""
    cards: list[tuple[int, list[str], list[tuple[int, str]]]] = []
    for number, line in lines:
        if _CARD.match(line):
            cards.append((number, re.findall(r"[^\s,;]+", line)[1:], []))
        elif cards and re.search(r"\d", line):
            cards[-1][2].extend((number, field) for field in _fields(line))
        elif _NUMBER.match(line) and not re.search("[a-zA-Z]", line):
            raise _fault(name, number, line, "comes before any HANDVEL card; add one with its CDP")
    width, functions = min(len(cards[0][1]), 2), list[Function]()
    for number, place, fields in cards:
        card = " ".join(["HANDVEL", *place])
        if len(place) != width:
            raise _fault(name, number, card, "is not understood; give every card a CDP, or inline crossline")
        if not fields or len(fields) % 2:
            raise _fault(name, number, card, f"has {len(fields)} values; give pairs of time and velocity")
        pairs = zip(fields[::2], fields[1::2], strict=True)
        functions.append((place, [(at, time, speed) for (at, time), (_, speed) in pairs]))
    return [*(["cdp"] if width == 1 else ["inline", "crossline"]), "time (ms)", "velocity"], functions


def _fields(line: str) -> list[str]:
    """The numbers of a card. Those that fill their fields touch, and only their columns part them."""
    words = re.findall(r"[^\s;]+", line)
    if len(words) == 1 or any(word.endswith(",") for word in words):
        words = re.findall(r"[^\s,;]+", line)
    if any(word.count(".") > 1 or re.match(r"\d{7}", word) for word in words):
        return [line[at : at + _FIELD].strip() for at in range(0, len(line.rstrip()), _FIELD)]
    return words


def _parameters(lines: list[Line], name: str) -> tuple[list[str], list[Function]]:
    """What sunmo takes: a list of CDPs, and for each of them a list of times and one of velocities."""
    joined: list[Line] = []
    for number, line in lines:
        line = line.strip().removesuffix("\\").strip()
        if joined and joined[-1][1].endswith(",") and _NUMBER.match(line):
            joined[-1] = (joined[-1][0], joined[-1][1] + line)
        else:
            joined.append((number, line))
    lists: dict[str, list[tuple[int, list[str]]]] = {"cdp": [], "tnmo": [], "vnmo": []}
    for number, line in joined:
        if any(map(_NUMBER.match, _LIST.sub("", line).split())) and (lists["vnmo"] or _LIST.search(line)):
            raise _fault(name, number, line, "has numbers outside a list; join them with commas")
        for key, values in _LIST.findall(line):
            lists.setdefault(key.lower(), []).append((number, values.rstrip(",;").split(",")))
    cdps, speeds = [cdp for _, values in lists["cdp"] for cdp in values], lists["vnmo"]
    times = lists["tnmo"] or [(number, ["0"]) for number, _ in speeds]  # constant velocities need none
    if not len(times) == len(speeds) == max(len(cdps), 1):
        raise DmopipeError(
            f"{name} has {len(cdps)} CDPs in cdp=, {len(lists['tnmo'])} of tnmo= and {len(speeds)} of vnmo=; "
            "give one tnmo= and one vnmo= for each CDP"
        )
    keys, functions = list(lists)[2:], list[Function]()
    if uneven := [key for key in keys if len(lists[key]) != len(speeds)]:
        raise DmopipeError(f"{name} has {uneven[0]}= for some functions only; give one for each vnmo=")
    for index, (_, levels) in enumerate(times):
        for key in keys:
            number, values = lists[key][index]
            if len(levels) != len(values):
                raise DmopipeError(
                    f"{name}, line {number}: {key}= has {len(values)} values and its tnmo= {len(levels)}; "
                    f"give one {'velocity' if key == 'vnmo' else 'value'} for each time"
                )
        rows = zip(levels, *(lists[key][index][1] for key in keys), strict=True)
        functions.append((cdps[index : index + 1], [(speeds[index][0], *row) for row in rows]))
    return [*["cdp"][: len(cdps)], "time (s)", *keys], functions


def _keyed(lines: list[Line], name: str) -> tuple[list[str], list[Function]]:
    """KEY= value: a place, which holds until the next, and then a time and a velocity for each pick."""
    pairs = [(at, key.upper(), cell.rstrip(",;")) for at, line in lines for key, cell in _KEYED.findall(line)]
    stated = {key: cell.upper() for _, key, cell in pairs}
    roles = {key: column.role for key in stated if (column := column_guessed(key))}
    level, speed = (
        stated.get(heading) or next((key for key in roles if roles[key] in kinds), "")
        for heading, kinds in (("SKEYNAME", LEVELS), ("ZKEYNAME", VELOCITIES))
    )
    if level not in stated or speed not in stated:
        raise DmopipeError(f"{name} has keys but no picks; give lines such as TIME= 500 VEL= 1800")
    wanted = [level, speed, *(key for key in roles if roles[key] in ETAS)]
    first = next(at for at, key, _ in pairs if key in (level, speed))
    for number, line in lines:
        if number > first and re.search(r"\d", _KEYED.sub("", line)):
            raise _fault(name, number, line, "has a number without a key; mend it or start it with #")

    # Other keys that come with every pick, such as an interval velocity, say nothing of the place.
    beside = {at for at, key, _ in pairs if key in (level, speed)}
    apart = {key for at, key, cell in pairs if at not in beside and _NUMBER.match(cell)}
    places = {key for key in roles if roles[key] not in LEVELS | VELOCITIES and _NUMBER.match(stated[key])}
    keys = [key for key in stated if key in apart | places and key not in wanted]
    place, functions = dict.fromkeys(keys, ""), list[Function]()
    pick: dict[str, str] = {}
    for number, key, cell in pairs:
        if pick and (key in pick or key in place):
            break
        if key in place:
            place[key] = cell
        elif key in wanted:
            pick[key], first = cell, number
        if len(pick) == len(wanted):
            if not functions or functions[-1][0] != [*place.values()]:
                functions.append(([*place.values()], []))
            functions[-1][1].append((number, *map(pick.pop, wanted)))
    if pick:
        raise DmopipeError(f"{name}, line {first}: half a pick; give both {'= and '.join(wanted)}=")
    return [*keys, *wanted], functions


def _fault(name: str, number: int, line: str, what: str) -> DmopipeError:
    return DmopipeError(f"{name}, line {number}: {shown(line.strip())} {what}")
