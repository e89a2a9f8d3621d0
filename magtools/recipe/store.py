"""The output folder. A step's folder appears whole or not at all, and only ours are replaced."""

import json
import shutil
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from magtools.data import KINDS, Data, Tracks
from magtools.data.kind import unit_of
from magtools.errors import InputError, MagtoolsError, suggest
from magtools.recipe.cache import Hashes, to_json
from magtools.recipe.registry import Slot, kind_names, load_method

SUMMARY = "summary.json"
FOLDER_FORMAT = 1
_FORMAT_KEY = "magtools_format"

Summary = dict[str, Any]


@dataclass(frozen=True)
class StoredStep:
    """A finished step's folder."""

    folder: Path
    summary: Summary

    @classmethod
    def open(cls, folder: Path) -> "StoredStep | None":
        """None unless magtools made this folder."""
        try:
            summary = json.loads((folder / SUMMARY).read_bytes())
        except (OSError, ValueError):
            return None
        if not isinstance(summary, dict) or not isinstance(summary.get(_FORMAT_KEY), int):
            return None
        if summary[_FORMAT_KEY] > FOLDER_FORMAT:
            raise InputError("was written by a newer magtools. Upgrade to use it.", folder)
        return cls(folder, summary)

    @property
    def products(self) -> dict[str, dict[str, Any]]:
        return self.summary["products"]

    def files(self, product: str) -> list[Path]:
        return [self.folder / name for name in self.products[product]["files"]]

    def file_names(self, product: str) -> list[str]:
        """What a user would open: tracks are one CSV file, or one folder of partitions."""
        entry = self.products[product]
        tops = dict.fromkeys(name.partition("/")[0] for name in entry["files"])
        return [entry["csv"]] if "csv" in entry else list(tops)

    def require_current(self) -> None:
        """Refuse to read a later run's products as if they were this one's."""
        now = StoredStep.open(self.folder)
        if now is None or now.summary.get("key") != self.summary.get("key"):
            raise MagtoolsError(
                f"{self.folder} has been replaced or removed since this result was made. "
                "Give each run that you want to keep its own output folder."
            )

    def own_files(self) -> set[Path]:
        own = {path for product in self.products for path in self.files(product)}
        own |= {self.folder / entry["csv"] for entry in self.products.values() if "csv" in entry}
        return own | {self.folder / SUMMARY}

    def is_intact(self, hashes: Hashes) -> bool:
        return all(path.is_file() for path in self.own_files()) and all(
            hashes.of_product(self.files(name)) == entry["sha256"]
            for name, entry in self.products.items()
        )

    def choose(self, product: str | None, slot: Slot) -> str:
        """The named product, or else the first that the slot can take."""
        step = self.folder.name
        if product and product not in self.products:
            cause = f"step '{step}' has no product '{product}'. {suggest(product, self.products)}"
            raise InputError(cause, option="input")
        names = [product] if product else list(self.products)
        kinds = [self.products[name]["kind"] for name in names]
        for name, kind in zip(names, kinds, strict=True):
            if issubclass(KINDS.get(kind, Data), slot.kinds):
                return name
        offered = " and ".join(dict.fromkeys(kinds)) or "nothing"
        cause = f"needs {kind_names(slot.kinds)}, but step '{step}' gives {offered}."
        raise InputError(cause, option="input")

    def load(self, product: str) -> Data:
        entry = self.products[product]
        if entry["kind"] not in KINDS:  # the method's own kind, which importing it defines
            load_method(self.summary["verb"], self.summary["method"])
        return KINDS[entry["kind"]].load(self.files(product), entry["attrs"])


class Store:
    """Holds the lock on an output folder; everything unfinished lies in `.magtools/work`."""

    def __init__(self, root: Path) -> None:
        self.root = root
        self.work = root / ".magtools" / "work"
        self.hashes = Hashes(root / ".magtools" / "hashes.json")

    @classmethod
    @contextmanager
    def locked(cls, root: Path, on_wait: Callable[[], None]) -> Iterator["Store"]:
        root = root.resolve()
        try:
            (root / ".magtools").mkdir(parents=True, exist_ok=True)
            lock = FileLock(root / ".magtools" / "lock")
            try:
                lock.acquire(blocking=False)
            except Timeout:
                on_wait()
                lock.acquire()
        except OSError as error:
            raise InputError(f"cannot be the output folder: {error.strerror}.", root) from error
        store = cls(root)
        try:
            shutil.rmtree(store.work, ignore_errors=True)  # left by a run that was killed
            store.work.mkdir()
            yield store
            store.hashes.save()
        finally:
            shutil.rmtree(store.work, ignore_errors=True)
            lock.release()

    def existing(self, name: str) -> StoredStep | None:
        """The step's earlier folder. Refuses if something else is in its place."""
        folder = self.root / name
        stored = None if folder.is_symlink() else StoredStep.open(folder)
        is_empty = folder.is_dir() and not folder.is_symlink() and not any(folder.iterdir())
        if stored is None and (folder.exists() or folder.is_symlink()) and not is_empty:
            raise InputError(
                "exists and was not made by magtools, which will not replace it. "
                "Move it, rename the step, or choose another --out.",
                folder,
            )
        return stored

    def new_folder(self) -> Path:
        folder = self.work / uuid.uuid4().hex
        folder.mkdir()
        return folder

    def save_product(
        self, name: str, data: Data, draft: Path, provenance: dict[str, str]
    ) -> dict[str, Any]:
        """Write it into an unfinished folder, and return its entry for the summary."""
        files = data.save(draft, name, provenance)
        return {
            "kind": data.kind,
            "unit": getattr(data, "unit", "") or unit_of(name),
            "description": data.describe(),
            "files": [path.relative_to(draft).as_posix() for path in files],
            "sha256": self.hashes.of_product(files),
            "attrs": to_json(data.attrs),
            **({"partitioned": True} if isinstance(data, Tracks) else {}),
        }

    def write_summary(self, folder: Path, summary: Summary) -> StoredStep:
        summary = {**summary, _FORMAT_KEY: FOLDER_FORMAT}
        draft = self.work / SUMMARY
        draft.write_text(json.dumps(summary, indent=2, allow_nan=False) + "\n", encoding="utf-8")
        draft.replace(folder / SUMMARY)
        return StoredStep(folder, summary)

    def commit(self, name: str, draft: Path, summary: Summary) -> StoredStep:
        """Swap a finished draft into place, keeping any files that the user put there."""
        summary = self.write_summary(draft, summary).summary
        folder, retired = self.root / name, self.work / uuid.uuid4().hex
        if earlier := self.existing(name):
            _carry_over(earlier, draft)
        if folder.exists():
            folder.rename(retired)
        draft.rename(folder)
        shutil.rmtree(retired, ignore_errors=True)
        return StoredStep(folder, summary)


def _carry_over(earlier: StoredStep, draft: Path) -> None:
    own = earlier.own_files()
    # GDAL's statistics and overviews would describe the old product, and override the new one.
    own |= {path.with_name(path.name + ending) for path in own for ending in (".aux.xml", ".ovr")}
    for path in earlier.folder.rglob("*"):
        if path in own or (path.is_dir() and not path.is_symlink()):
            continue
        target = draft / path.relative_to(earlier.folder)
        if target.exists():
            raise InputError("is your own file, and a product needs its name. Move it.", path)
        target.parent.mkdir(parents=True, exist_ok=True)
        shutil.copy2(path, target, follow_symlinks=False)
