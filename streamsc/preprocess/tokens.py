"""Cutting text into words, and masking the variable parts of a log line."""

import collections
import difflib
import functools
import re
import unicodedata
from collections.abc import Collection, Iterator, Sequence

import numpy as np

MASK = "<*>"
# The characters of a log line that count, and the masked lines that are remembered.
LINE_CHARS, _CACHED_LINES = 1000, 1 << 15
# Text is a log if masking leaves at most this share of its different lines, and they then come
# twice on average. So is text whose lines come this often as they are.
COLLAPSED, REPEATED = 0.7, 25
# A word is a variable if lines that are otherwise the same have so many different ones in its
# place, and at least one for every few lines: the kinds of a message would repeat more. Lines of
# more than so many words are alike in spite of one.
MANY_VALUES, LINES_PER_VALUE, SHORT_LINE = 40, 3, 12

# Thai, Lao, Myanmar, Khmer, kana and Han, which put no spaces between words.
_UNSPACED = "\u0e00-\u0eff\u1000-\u109f\u1780-\u17ff\u3040-\u30ff\u3400-\u9fff\uf900-\ufaff"
# The marks of Indic scripts, Hebrew and Arabic belong to their words, but `\w` leaves them out.
_MARKS = "\u0300-\u036f\u0591-\u05c7\u064b-\u065f\u0900-\u0963\u0970-\u0dff"
_WORD = re.compile(rf"([{_UNSPACED}]+)|((?:[^\W{_UNSPACED}]|[{_MARKS}])+)")
_PART = rf"[^\s=,;:()\[\]{{}}\"<>|#{_UNSPACED}]"
_TOKEN = re.compile(rf"[{_UNSPACED}]|{_PART}+")
_DAY = "Mon|Tue|Wed|Thu|Fri|Sat|Sun"
_MONTH = "Jan|Feb|Mar|Apr|May|Jun|Jul|Aug|Sep|Oct|Nov|Dec"
# A date's words, or a token with a digit in it, a path, a mail address or a host's name.
_VARIABLE = re.compile(
    rf"(?<!{_PART})(?:(?:(?:{_DAY}),? +)?(?:\d+ )?(?:{_MONTH})(?= +\d)"
    rf"|(?={_PART}*?(?:\d|@|/[\w.-]*+/|\.[a-z]++\.[a-z])){_PART}+)"
)
_MASKS = re.compile(r"<\*>(?:[\s:,]*<\*>)+")
_COLOUR = re.compile(r"\x1b\[[0;]*m")
_DIGITS = bytes.maketrans(b"123456789", b"0" * 9)


def words_of(text: str) -> list[str]:
    """The words in lower case or, where a script has no spaces, the characters and their pairs."""
    words = []
    for run, word in _WORD.findall(unicodedata.normalize("NFKC", text).casefold()):
        words += [word] if word else [*run, *map(str.__add__, run, run[1:])]
    return words


def length_in_words(text: str) -> float:
    """Blanks part words, and two characters of a script without them count as one."""
    return max(len(text.split()), sum(len(run) for run, _ in _WORD.findall(text)) / 2)


def masked(line: str) -> str:
    """The line with `<*>` for its numbers, addresses, paths and ids."""
    return all_masked([line])[0]


def all_masked(lines: Sequence[str]) -> list[str]:
    # Lines that differ only in their numbers become one here, which is far quicker than a pattern.
    # No UTF-8 has the byte that parts them.
    joined = b"\xff".join([line[:LINE_CHARS].encode("utf-8", "replace") for line in lines])
    shapes = np.frombuffer(joined.translate(_DIGITS), np.uint8)
    zeros = shapes == ord("0")
    zeros[1:] &= zeros[:-1].copy()
    zeros[:1] = False
    return list(map(_masked, shapes[~zeros].tobytes().split(b"\xff")[: len(lines)]))


@functools.lru_cache(_CACHED_LINES)
def _masked(line: bytes) -> str:
    plain = " ".join(_COLOUR.sub("", line.decode()).split())
    return _MASKS.sub(MASK, _VARIABLE.sub(MASK, plain))


def open_templates(lines: Sequence[str]) -> list[str]:
    """The templates of masked lines that have one more variable: a word, such as a user's name."""
    counts: dict[str, list[int]] = collections.defaultdict(list)
    for line, count in collections.Counter(lines).items():
        for template in set(without_a_word(line)):
            counts[template].append(count)
    return sorted(
        template
        for template, values in counts.items()
        if len(values) >= max(MANY_VALUES, sum(values) / LINES_PER_VALUE)
        and _TOKEN.search(template.replace(MASK, ""))
    )


def generalised(line: str, templates: Collection[str]) -> str:
    """The one of these `open_templates` that a masked line fits, or else the line."""
    candidates = without_a_word(line) if templates else ()
    return next((template for template in candidates if template in templates), line)


def without_a_word(line: str) -> Iterator[str]:
    """The line with a mask for each word in turn, from the last."""
    words = line.split()
    for i in reversed(range(len(words) if len(words) <= SHORT_LINE else 0)):
        if words[i] != MASK:
            yield _MASKS.sub(MASK, " ".join([*words[:i], MASK, *words[i + 1 :]]))


def constants_of(line: str) -> list[str]:
    """The different tokens of a masked line. One that is all masks stands for itself."""
    return sorted(set(_TOKEN.findall(line.replace(MASK, " ")))) or [line]


def are_log_lines(texts: Sequence[str]) -> bool:
    # Short prose too may differ in one word, but it has no times or numbers.
    lines = all_masked(texts)
    templates = set(open_templates([line for line in lines if MASK in line]))
    raw, shapes = len(set(texts)), len({generalised(line, templates) for line in set(lines)})
    return shapes <= min(COLLAPSED * raw, len(texts) / 2) or REPEATED * raw <= len(texts)


def template_of(lines: Sequence[str]) -> str:
    """What some masked lines have in common, with `<*>` wherever one differs from the first."""
    common = lines[0].split()
    for line in dict.fromkeys(lines):
        edits = difflib.SequenceMatcher(None, common, line.split(), autojunk=False).get_opcodes()
        common = [w for how, a, b, *_ in edits for w in (common[a:b] if how == "equal" else [MASK])]
    return _MASKS.sub(MASK, " ".join(common))
