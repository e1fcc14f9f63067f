"""Windows's rules for the names of files."""

import re
from collections import Counter

_REFUSED = re.compile(
    r'[<>:"\\|?*\x00-\x1f]|[. ](/|$)|(^|/)(con|prn|aux|nul|com\d|lpt\d)([./]|$)', re.IGNORECASE
)


def refused_on_windows(paths):
    """Those of these relative paths that Windows forbids, or cannot tell from another of them."""
    counts = Counter(path.casefold() for path in paths)
    return [path for path in paths if _REFUSED.search(path) or counts[path.casefold()] > 1]
