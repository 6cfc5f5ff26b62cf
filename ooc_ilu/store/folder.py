"""A store as a whole: recognising one, claiming it, and the order in which its records are committed."""

import math
import os
import re
import shutil
import sys
import warnings
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import NamedTuple, TypeAlias

import numpy as np

from ooc_ilu.errors import BreakdownError, DamageError, InputError, StoreError
from ooc_ilu.runtime import disk, records, url
from ooc_ilu.runtime.disk import Place
from ooc_ilu.runtime.memory import require
from ooc_ilu.runtime.records import check, is_flag, is_record, is_text, list_of, optional, row, whole
from ooc_ilu.runtime.url import Url
from ooc_ilu.store import lock, zarr_format
from ooc_ilu.store.level import DAMAGE, REPAIR, GrowingLevel, Level, damage_of, read_record
from ooc_ilu.store.plan import FORMAT, KNOWN_FORMATS, StoredPlan, read_plan, to_record, write_arrays
from ooc_ilu.store.zarr_format import METADATA

StorePath: TypeAlias = str | os.PathLike[str]

_ROOTS = {version: zarr_format.group({"format": version}) for version in KNOWN_FORMATS}
_LEVELS = zarr_format.group()
_SUMMARY = {"plan": is_text, "levels": list_of(is_text), "probe": records.number(0)}
_FINDINGS = {
    "steps": optional(whole()),
    "definite": is_flag,
    "singular": is_flag,
    "null_vector": row(whole(1), list_of(whole())),
}
# What may lie in a folder that still counts as empty: a first write cut short, and what file managers leave.
_LITTER = {METADATA + disk.PARTIAL, lock.LOCK_FILE, ".DS_Store", "Thumbs.db", "desktop.ini"}


class NullVector(NamedTuple):
    """Where a null vector lies."""

    unknowns: int  # with a noticeable part in it
    largest: list[int]  # a few of them, by the caller's numbers

    def __str__(self) -> str:
        listed = f"{', '.join(map(str, self.largest))} (counting from 0)"
        if self.unknowns > len(self.largest):
            return f"a null vector lies on {self.unknowns:,} unknowns, among them {listed}"
        return f"a null vector lies on the unknown{'s' if self.unknowns > 1 else ''} {listed}"


class Findings(NamedTuple):
    """What the probe of a finished factor showed. A store of format 1 does not say."""

    steps: int | None = None  # predicted, of GMRES to 1e-6 for a random right-hand side
    definite: bool = False  # the factor is positive definite
    singular: bool = False  # the matrix is, to working precision
    null_vector: NullVector | None = None

    def to_record(self) -> disk.Json:
        record = {"steps": self.steps, "definite": self.definite, "singular": self.singular}
        return record | {"null_vector": list(self.null_vector)} if self.null_vector else record

    @classmethod
    def from_record(cls, record: disk.Json) -> "Findings":
        check(record, {}, _FINDINGS)
        findings = cls(**record)
        return findings._replace(null_vector=NullVector(*record["null_vector"])) if findings.null_vector else findings


@dataclass(frozen=True)
class Factor:
    """A finished store's records."""

    plan: StoredPlan
    levels: list[Level]
    probe: float
    findings: Findings
    coarse: "Factor | None" = None  # that of its coarse matrix

    @property
    def chain(self) -> list["Factor"]:
        """This factor, and those of its ever coarser matrices."""
        return [self, *(self.coarse.chain if self.coarse else [])]


def folder_path(path: StorePath | Url) -> Place:
    if isinstance(path, Url):
        return path
    if not isinstance(path, str | os.PathLike) or not os.fspath(path) or "\0" in os.fspath(path):
        raise InputError(f"the store must be a folder's path, not {path!r}")
    text = os.fspath(path)
    if text.lower().startswith("file:/"):
        return _local_folder(text)
    return Url(text) if "://" in text else Path(text).expanduser().absolute()


def _local_folder(url: str) -> Path:
    """The folder of a file URL, by RFC 8089. A store of format 1 may lie at all that follows "file://", and counts."""
    from urllib.request import url2pathname

    literal = Path(url.removeprefix("file://")).expanduser().absolute()
    if (literal / METADATA).is_file():
        return literal
    rest = re.sub(r"^//(localhost)?(?=/)", "", url[len("file:") :], flags=re.IGNORECASE)
    if not rest.startswith("//") or sys.platform == "win32":
        return Path(url2pathname(rest.replace("#", "%23").replace("?", "%3F"))).absolute()
    if not rest.startswith(("//.", "//~")):
        note = f"{url} names a host, but is taken for the folder {literal}. An absolute path begins with file:///"
        warnings.warn(note, RuntimeWarning, stacklevel=2)
    return literal


def check_overwrite(overwrite: bool) -> None:
    if overwrite not in (True, False):  # the text "no" must not count as yes
        raise InputError(f"overwrite must be True or False, not {overwrite!r}")


def overhead_of(path: Place) -> int:
    """The memory that reaching a store at this place takes."""
    return url.OVERHEAD if isinstance(path, Url) else 0


def is_vacant(path: Place) -> bool:
    return not path.exists() or (path.is_dir() and {entry.name for entry in path.iterdir()} <= _LITTER)


class Store:
    """The folder of one factorization, on a disk or at a URL."""

    def __init__(self, path: StorePath | Url, token: str = "") -> None:
        """`token` is that of the writer on whose behalf a task works."""
        self.path = folder_path(path)
        self.token = token
        self.overhead = overhead_of(self.path)
        self.is_local = isinstance(self.path, Path)

    def __str__(self) -> str:
        return str(self.path)

    @property
    def scratch(self) -> Place:
        return self.path / "scratch"

    @property
    def _plan(self) -> Place:
        return self.path / "plan"

    @property
    def _levels(self) -> Place:
        return self.path / "levels"

    @property
    def _summary(self) -> Place:
        return self.path / "summary"

    def free_bytes(self) -> float:
        return math.inf if isinstance(self.path, Url) else shutil.disk_usage(self.path).free

    @property
    def coarse(self) -> "Store":
        """The store of the coarse matrix, if the plan has one."""
        return Store(self.path / "coarse")

    def exists(self) -> bool:
        """True for a store, and False for nothing or an empty folder. Anything else is refused."""
        try:
            if is_vacant(self.path):
                return False
        except OSError as error:
            raise StoreError(f"cannot read {self.path}: {error.strerror or error}") from None
        try:
            root = zarr_format.attributes(self.path, 2**20)
            if "shelf" in root:
                raise StoreError(
                    f"{self.path} holds the results of a job, and is no factor's store. "
                    f"If the job keeps a factor, that is {self.path / 'factor'}"
                )
            check(root, {"format": whole(1)})
        except PermissionError as error:
            raise StoreError(f"cannot read {self.path}: {error.strerror}") from None
        except (OSError, ValueError, KeyError, TypeError):
            if self._has_sealed_plan():  # ours, with its first record damaged
                return True
            kind = "folder that holds other things" if self.path.is_dir() else "file"
            raise StoreError(f"{self.path} is not an ooc-ilu store, but a {kind}. Name a new or empty folder") from None
        version = root["format"]
        if version not in KNOWN_FORMATS:
            raise StoreError(
                f"{self.path} has format version {version}, and this ooc-ilu reads 1 to {FORMAT}. Upgrade it"
            )
        return True

    def require(self) -> None:
        if not self.exists():
            raise StoreError(f"there is no store at {self.path}. Make one with factor")

    def require_shared(self) -> None:
        if not self.exists():
            raise StoreError(f"a worker finds no store at {self.path}. Use a folder that all workers see, or a URL")

    def has_plan(self) -> bool:
        return (self._plan / METADATA).exists()

    def is_finished(self) -> bool:
        return (self._summary / METADATA).exists()

    def read_plan(self, budget: int, thorough: bool = False) -> StoredPlan:
        with damage_of("the plan", self.path):
            return read_plan(self._plan, budget, thorough)

    def hollow_factor(self) -> Factor | None:
        """The factor's sizes, in next to no memory, so that a refusal can name all that is needed. None if damaged."""
        with suppress(DamageError, *DAMAGE):
            plan = read_plan(self._plan, 0, thorough=False, hollow=True)
            levels = [self.read_level(number, plan) for number in range(len(plan.layout.levels))]
            return Factor(plan, levels, 0, Findings(), self.coarse.hollow_factor() if plan.settings.coarse else None)
        return None

    def read_level(self, number: int, plan: StoredPlan) -> Level:
        return Level.load(self._levels / str(number), number, plan)

    def check_level(self, number: int, plan: StoredPlan, budget: int) -> Level:
        level = self.read_level(number, plan)
        sizes = (extent.nbytes + (extent.stored if level.has_framed_panels else 0) for extent in level.extents)
        require(max(sizes, default=0), budget, f"reading level {number}")
        level.check()
        return level

    def sound_levels(self, plan: StoredPlan, budget: int) -> dict[int, Level]:
        """The levels that are whole, read in full, and that follow from no level that is missing or damaged."""
        levels = {}
        last_bad = -1
        for number, first in enumerate(plan.layout.first_needed()):
            with suppress(DamageError):
                if last_bad < first:
                    levels[number] = self.check_level(number, plan, budget)
                    continue
            last_bad = number
        return levels

    def committed_levels(self, plan: StoredPlan) -> list[int]:
        return [m for m in range(len(plan.layout.levels)) if self._is_committed(m, plan)]

    def holds_level(self, number: int, plan: StoredPlan) -> bool:
        with suppress(*DAMAGE):
            return bool(read_record(self._levels / str(number), plan)["plan"] == plan.seal)
        return False

    def read_factor(self, budget: int, thorough: bool = False) -> Factor:
        self.require()
        if not self.is_finished():
            state = self._progress(self.read_plan(budget)) if self.has_plan() else "no plan yet"
            raise StoreError(f"{self.path} is unfinished ({state}). Run the same factor command again to finish it")
        plan = self.read_plan(budget)
        levels = [self.read_level(number, plan) for number in range(len(plan.layout.levels))]
        return self.summarise(plan, levels, budget, thorough)

    def _progress(self, plan: StoredPlan) -> str:
        done = len(self.committed_levels(plan))
        levels = f"{done} of {len(plan.layout.levels)} levels"
        if done < len(plan.layout.levels):
            return levels
        if plan.settings.coarse and not self.coarse.is_finished():
            return f"{levels}, but no coarse level"
        return f"{levels}, but no probe"

    def summarise(self, plan: StoredPlan, levels: list[Level], budget: int, thorough: bool = False) -> Factor:
        """The factor of these levels, if the last record vouches for just them. `thorough` reads all of `coarse`."""
        root = _ROOTS.get(plan.format)
        for part, folder, document in ("the root", self.path, root), ("the group of levels", self._levels, _LEVELS):
            with damage_of(part, self.path):
                if disk.read_json(folder / METADATA, 2**20) != document:
                    raise ValueError("its record was altered")
        with damage_of("the summary", self.path):
            record = disk.unseal(zarr_format.attributes(self._summary, 2**16 + 32 * len(plan.layout.levels)))
            check(record, _SUMMARY, {"findings": is_record})
            if (record["plan"], record["levels"]) != (plan.seal, [level.seal for level in levels]):
                raise ValueError("it names other levels than those found")
            if sum(e.width for level in levels for e in level.extents if not e.is_strip) != plan.layout.n:
                raise ValueError("its levels do not hold one pivot for each unknown")
            factor = Factor(plan, levels, float(record["probe"]), Findings.from_record(record.get("findings", {})))
        if not plan.settings.coarse:
            return factor
        coarse = self._read_coarse(budget, thorough)
        with damage_of("the coarse level", self.path):
            if record.get("coarse") != coarse.plan.seal:
                raise ValueError("it is not the one that the summary names")
            if {level.coarse.size for level in levels} != {
                coarse.plan.layout.n
            } or coarse.plan.layout.n >= plan.layout.n:
                raise ValueError("its unknowns are not those that the levels name")
            if np.dtype(coarse.plan.settings.dtype).kind != np.dtype(plan.settings.dtype).kind:
                raise ValueError(f"it claims a factor of {coarse.plan.settings.dtype}")
        return replace(factor, coarse=coarse)

    def _read_coarse(self, budget: int, thorough: bool) -> Factor:
        store = self.coarse
        if not store.is_finished():
            raise DamageError(f"the coarse level of {self.path} is damaged: a file is missing. {REPAIR}")
        plan = store.read_plan(budget, thorough)
        read = partial(store.check_level, budget=budget) if thorough else store.read_level
        return store.summarise(plan, [read(m, plan) for m in range(len(plan.layout.levels))], budget, thorough)

    @contextmanager
    def claim(self) -> Iterator[None]:
        """Be the only writer, of a store that is made if need be, and unmade if the matrix turns out to be bad."""
        with disk.writing(self.path):
            folders = (self.path, *self.path.parents) if isinstance(self.path, Path) else ()
            new_folders = [folder for folder in folders if not folder.exists()]
            disk.make_folder(self.path)
            try:
                with lock.exclusive(self.path) as self.token, self._unmade_if_bad():
                    yield
            except (InputError, BreakdownError):
                with suppress(OSError):
                    for folder in new_folders:
                        folder.rmdir()
                raise

    @contextmanager
    def _unmade_if_bad(self) -> Iterator[None]:
        new_store = not self.exists()
        self._ensure_group(self.path, _ROOTS[FORMAT], *_ROOTS.values())
        try:
            yield
        except (InputError, BreakdownError) as error:
            if isinstance(error, InputError) and self.has_plan() and new_store:  # it was sound, and is out of reach now
                raise
            lock.require_held(self.path, self.token)
            everything = self._plan, self._levels, self.coarse.path, self.scratch, self.path / METADATA
            for part in everything if new_store else [self.scratch]:
                disk.remove(part)
            raise

    def tidy(self) -> None:
        """Remove the scratch files and the lock that a kill left just after the last commit, if we may."""
        if isinstance(self.path, Path) and (self.scratch.exists() or (self.path / lock.LOCK_FILE).exists()):
            with suppress(OSError, StoreError), lock.exclusive(self.path):
                self._sync(self._summary)
                disk.remove(self.scratch)

    def begin(self, plan: StoredPlan) -> StoredPlan:
        """Replace whatever factorization was here by this plan, which has no levels yet."""
        self._discard(self._summary)
        self._discard(self._plan)
        disk.remove(self._levels)
        place = self._plan
        with nullcontext(place) if isinstance(place, Path) else disk.building(place, self.path) as folder:
            plan = replace(plan, chunks=write_arrays(folder, plan.layout))
        return self.revise(plan)

    def revise(self, plan: StoredPlan) -> StoredPlan:
        """Commit new settings for the layout on disk, and drop the levels of the old ones."""
        lock.require_held(self.path, self.token)
        plan = replace(plan, format=FORMAT)
        self._ensure_group(self.path, _ROOTS[FORMAT])
        record = zarr_format.commit_group(self._plan, to_record(plan))
        disk.remove(self._levels)
        disk.remove(self.coarse.path)
        return replace(plan, seal=record["seal"])

    def keep_only(self, numbers: list[int], plan: StoredPlan) -> None:
        """Withdraw the summary and all other levels, so that they can be written."""
        self._discard(self._summary)
        self._ensure_group(self.path, _ROOTS[plan.format])
        if not self._levels.is_dir():
            disk.remove(self._levels)
        disk.make_folder(self._levels)
        kept = {METADATA, *map(str, numbers)}
        for name in sorted({path.name for path in self._levels.iterdir()} - kept):
            self._discard(self._levels / name)
        self._ensure_group(self._levels, _LEVELS)
        # A killed writer may have left its last commit visible, but not yet safe from a power cut.
        self._sync(self._levels / str(numbers[-1]) if numbers else self._plan)

    def grow_level(self, number: int, plan: StoredPlan) -> GrowingLevel:
        """A level that grows in its place, for the process that holds the lock of a store on a disk."""
        folder = self._levels / str(number)
        assert isinstance(folder, Path)
        return GrowingLevel(folder, number, plan)

    def building_level(self, number: int, plan: StoredPlan) -> AbstractContextManager[Path]:
        """A private folder for a level, which counts only if no other run of its task was quicker."""
        place = self._levels / str(number)

        def is_wanted() -> bool:
            lock.require_held(self.path, self.token)
            if (
                self.holds_level(number, plan)
                or disk.unseal(zarr_format.attributes(self._plan, 2**20))["seal"] != plan.seal
            ):
                return False
            if (place / METADATA).exists() and not self.holds_level(number, plan):  # from a task of an earlier plan
                self._discard(place)
            return True

        return disk.building(place, self.scratch, is_wanted)

    def finish(self, factor: Factor) -> None:
        lock.require_held(self.path, self.token)
        if isinstance(self.scratch, Path):
            self.scratch.mkdir(exist_ok=True)  # while it is there, `tidy` knows that the summary may not be synced
        disk.make_folder(self._summary)
        record = {"plan": factor.plan.seal, "levels": [level.seal for level in factor.levels], "probe": factor.probe}
        if factor.coarse:
            record["coarse"] = factor.coarse.plan.seal
        zarr_format.commit_group(self._summary, record | {"findings": factor.findings.to_record()})
        disk.remove(self.scratch)

    def _has_sealed_plan(self) -> bool:
        with suppress(*DAMAGE):
            return "settings" in disk.unseal(zarr_format.attributes(self._plan, 2**20))
        return False

    def _is_committed(self, number: int, plan: StoredPlan) -> bool:
        """Whether a level has a record of this plan. A damaged one counts, so that it is reported."""
        folder = self._levels / str(number)
        with suppress(*DAMAGE):
            return bool(read_record(folder, plan)["plan"] == plan.seal)
        return (folder / METADATA).exists()

    @staticmethod
    def _ensure_group(folder: Place, document: disk.Json, *as_good: disk.Json) -> None:
        with suppress(OSError, ValueError):
            if disk.read_json(folder / METADATA, 2**20) in (document, *as_good):
                return
        disk.publish(folder / METADATA, document)

    @staticmethod
    def _sync(group: Place) -> None:
        disk.sync_folder(group)
        disk.sync_folder(group.parent)

    def _discard(self, group: Place) -> None:
        """Remove a group, record first and data last: the reverse of a commit."""
        lock.require_held(self.path, self.token)
        if group.is_dir() and not (isinstance(group, Path) and group.is_symlink()):
            disk.remove(group / METADATA)
            disk.sync_folder(group)
        disk.remove(group)
