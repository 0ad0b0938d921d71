"""What both figures need: pyplot, and labels that fit."""

import textwrap
from collections import Counter
from collections.abc import Sequence
from typing import Any

from sp_thin.runtime.exceptions import printable

# A user's label is never read as mathematics.
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}


def pyplot() -> Any:
    """Import pyplot, or say how to get it."""
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError("Plots need matplotlib: pip install matplotlib") from error
    return pyplot


def short_labels(labels: Sequence[object], width: int) -> list[str]:
    """Shorten labels to about `width` characters, keeping the part in which they differ."""
    texts = [printable(" ".join(str(label).split())) for label in labels]
    short = [_elided(text, texts, width) for text in texts]
    counts = Counter(short)
    return [text if counts[text] == 1 else f"{text} #{k + 1}" for k, text in enumerate(short)]


def _elided(text: str, others: Sequence[str], width: int) -> str:
    if len(text) <= width:
        return text
    head, tail = width // 3, width // 4
    middle = width - head - tail - 2
    rivals = [other for other in others if other != text and other[:head] == text[:head]]
    # The last place at which this label parts from a rival must stay in view.
    parting = max((_shared(text, other) for other in rivals), default=0)
    if not head <= parting < len(text) - tail - middle:
        return f"{text[:head]}…{text[-tail - middle - 1 :]}"
    start = max(parting - middle // 3, head)
    return f"{text[:head]}{'…' * (start > head)}{text[start : start + middle]}…{text[-tail:]}"


def _shared(first: str, second: str) -> int:
    return next(
        (k for k, (a, b) in enumerate(zip(first, second, strict=False)) if a != b), len(second)
    )


def wrapped(label: str, width: int) -> str:
    """Break a label into lines."""
    return "\n".join(textwrap.wrap(label, width))
