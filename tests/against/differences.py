"""Compare two versions' records, and say which differences docs/upgrading.md explains."""

import re
import tomllib
from collections import defaultdict
from pathlib import Path

import numpy as np

EXPLAINED = Path(__file__).with_name("explained.toml")
# The searches stop at about eight digits, and derivatives by differences keep about six.
RTOL = 1e-5
_LONG_NUMBER = re.compile(r"(?<![^,\n])-?\d+(?:\.\d+)?(?:e[-+]\d+)?(?=[,\r\n])")
_KIND_OF_KEY = {
    "type": "type", "dtype": "type", "refusal": "refusal", "warnings": "warning",
    "message": "wording", "notes": "wording", "heading": "wording",
}  # fmt: skip


def _numbers(old, new, path):
    old, new = np.array(old), np.array(new)
    if old.shape != new.shape:
        yield "value", path, f"shape {old.shape}", f"shape {new.shape}"
        return
    size = np.abs(old[np.isfinite(old)]).max(initial=0)
    if (apart := ~np.isclose(new, old, RTOL, 1e-8 * size + 1e-12, equal_nan=True)).any():
        yield "value", path, old[apart].flat[0], new[apart].flat[0]


def _texts(old, new, path):
    """Unrounded numbers within text, as in CSV, are compared as numbers."""
    (words, numbers), (new_words, new_numbers) = (
        (_LONG_NUMBER.sub("#", x), list(map(float, _LONG_NUMBER.findall(x)))) for x in (old, new)
    )
    if words == new_words:
        yield from _numbers(numbers, new_numbers, path)
    else:
        lines = old.splitlines(), new.splitlines()
        yield "wording", path, *([x for x in a if x not in b] for a, b in (lines, lines[::-1]))


def _parts(old, new, path):
    """Columns, tables or entries. One that is added at the end breaks no program."""
    before, after = [name for name, _ in old], [name for name, _ in new]
    if before != after[: len(before)]:
        yield "order" if set(before) <= set(after) else "label", path, before, after
        return
    if len(after) > len(before):
        yield "addition", path, "", after[len(before) :]
    for (name, first), (_, second) in zip(old, new, strict=False):
        yield from differences(first, second, f"{path}[{name}]")


def differences(old, new, path=""):
    """Yield the kind, the place, the old value and the new value of each difference."""
    if ("refusal" in old) != ("refusal" in new):
        kind = "addition" if "refusal" in old else "refusal"
        yield kind, path, old.get("message", "an answer"), new.get("message", "an answer")
        return
    for key, first in old.items():
        second, place = new.get(key), path if key == "answer" else f"{path}.{key}"
        if second is None:
            yield "type", place, "present", "absent"
        elif key == "numbers":
            yield from _numbers(first, second, path)
        elif key == "parts":
            yield from _parts(first, second, path)
        elif key == "text" and first != second:
            yield from _texts(first, second, path)
        elif isinstance(first, dict):
            yield from differences(first, second, place)
        elif first != second:
            if isinstance(first, list) and set(first) != set(second):
                first, second = (
                    [x for x in a if x not in b] for a, b in [(first, second), (second, first)]
                )
            yield _KIND_OF_KEY.get(key, "label"), place, first, second


def all_differences(old, new):
    """Yield the call, followed by what `differences` yields."""
    for call, record in old.items():
        if call in new:
            yield from ((call, *each) for each in differences(record, new[call]))
        elif "answer" in new.get(f"{call.partition(' :: ')[0]} :: fit", {"answer": None}):
            yield call, "refusal", "", "an answer", "the call is gone"


def report(old, new, lists_all=False):
    """The text of the comparison, and the number of differences that are not explained."""
    entries = tomllib.loads(EXPLAINED.read_text(encoding="utf-8")).get("difference", [])
    release = tuple(map(int, old["version"].split(".")[:2]))
    entries = [x for x in entries if "before" not in x or release < tuple(x["before"])]
    groups = defaultdict(list)
    for call, kind, place, first, second in all_differences(old["records"], new["records"]):
        line = f"{kind}: {call}{place}: {first} -> {second}"
        reason = "new, and so no break" if kind == "addition" else ""
        reason = next((x["listed"] for x in entries if re.search(x["pattern"], line)), reason)
        fit, _, follow_up = call.partition(" :: ")
        like = kind, re.split(r"[ (]", fit)[0], follow_up.partition("(")[0], place
        groups[reason, () if reason else like].append(line)
    text = [f"{len(old['records']):,} calls, put to {old['version']} and to {new['version']}"]
    for (reason, _), lines in sorted(groups.items()):
        text.append(f"\n{len(lines)} x {reason or 'NOT EXPLAINED'}")
        text += [f"  {line}" for line in lines] if lists_all else [f"  {lines[0][:600]}"]
    count = sum(len(lines) for (reason, _), lines in groups.items() if not reason)
    return "\n".join([*text, f"\n{count} differences are not explained."]), count
