"""Keys for PyTensor's disk cache, which does not watch the source of a compiled Op."""

from functools import lru_cache
from hashlib import sha256
from pathlib import Path

_PACKAGE = Path(__file__).parents[1]


def source_key(*patterns: str, variant: object = None) -> int:
    """Identify a variant of a kernel, whose source is the package's files that match."""
    return int(sha256(repr(variant).encode() + _source(patterns)).hexdigest()[:30], 16)


@lru_cache
def _source(patterns: tuple[str, ...]) -> bytes:
    files = [file for pattern in patterns for file in sorted(_PACKAGE.glob(pattern))]
    return sha256(b"".join(file.read_bytes() for file in files)).digest()
