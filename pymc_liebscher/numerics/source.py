"""Keys for PyTensor's disk cache, which does not watch the source of a compiled Op."""

from functools import cache
from hashlib import sha256
from pathlib import Path

_PACKAGE = Path(__file__).parents[1]


@cache
def source_key(*patterns: str, variant: object = None) -> int:
    """Identify a variant of a kernel, whose source is the package's files that match."""
    files = [file for pattern in patterns for file in sorted(_PACKAGE.glob(pattern))]
    source = b"".join(file.read_bytes() for file in files)
    return int(sha256(repr(variant).encode() + source).hexdigest()[:30], 16)
