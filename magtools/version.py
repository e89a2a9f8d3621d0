"""Which code is running. The source itself is hashed, since two commits can share a version."""

import hashlib
from functools import cache
from pathlib import Path


@cache
def source_hash(root: Path = Path(__file__).parent) -> str:
    total = hashlib.sha256()
    for path in sorted(root.rglob("*.py")) if root.is_dir() else [root]:
        total.update(path.read_bytes())
    return total.hexdigest()
