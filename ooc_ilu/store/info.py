"""What a store holds, and whether all of it is sound."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from ooc_ilu.errors import StoreError
from ooc_ilu.runtime.memory import format_size
from ooc_ilu.runtime.notebook import html_table
from ooc_ilu.store.folder import Factor, Findings, Store
from ooc_ilu.store.level import Level
from ooc_ilu.store.plan import BYTES_PER_UNKNOWN, StoredPlan


@dataclass(frozen=True)
class StoreInfo:
    """What a store holds: the figures that `ooc-ilu info` prints."""

    path: str
    format: int
    finished: bool
    n: int
    symmetry: str
    ordering: str
    form: str
    tau1: float
    tau2: float
    dtype: str
    shift: str
    kappa: float
    compression: str
    levels: int
    levels_done: int
    level_bytes: tuple[int, ...]  # in memory, of each level that is done
    matrix_entries: int
    factor_entries: int
    disk_bytes: int
    probe: float | None  # ‖S y − v‖ / ‖v‖ for y = apply(v), v random and S the scaled matrix
    choices: tuple[str, ...]  # why the automatic settings are what they are
    dropping: str = "rows"  # or "low rank", "none", or with a coarse level "all fill"
    predicted_steps: int | None = None  # of GMRES to 1e-6, for a random right-hand side
    definite: bool = False  # whether the factor is known to be positive definite
    singular: bool = False  # whether the matrix was found singular
    storage: str = ""  # the bits of a real number in the store
    coarse_unknowns: tuple[int, ...] = ()  # of each coarse level

    def _repr_html_(self) -> str:
        fill = self.factor_entries / self.matrix_entries
        rows = {
            "store": self.path,
            "matrix": f"{self.matrix_entries:,} entries, {self.symmetry}",
            "factor": f"{self.form} form, {self.levels_done} of {self.levels} levels, {self.ordering} ordering",
            "dropping": f"{self.dropping}, τ1 {self.tau1:g}, τ2 {self.tau2:g}",
            "size": f"{format_size(self.disk_bytes)} of {self.dtype}, {fill:.2g} times the matrix's entries",
            "storage": self.storage,
            "coarse unknowns": ", ".join(f"{count:,}" for count in self.coarse_unknowns),
            "probe": "" if self.probe is None else f"{self.probe:.2g}",
            "predicted steps": self.predicted_steps or "",
            "choices": "\n".join(self.choices),
        }
        return html_table(f"Preconditioner of {self.n:,} unknowns", rows)


def describe(store: Store, factor: Factor) -> StoreInfo:
    info, *coarse = (_describe(store, part.plan, part.levels, part.probe, part.findings) for part in factor.chain)
    return replace(
        info,
        factor_entries=info.factor_entries + sum(part.factor_entries for part in coarse),
        disk_bytes=info.disk_bytes + sum(part.disk_bytes for part in coarse),
        coarse_unknowns=tuple(part.n for part in coarse),
    )


def _describe(store: Store, plan: StoredPlan, levels: list[Level], probe: float | None, found: Findings) -> StoreInfo:
    layout, settings = plan.layout, plan.settings
    return StoreInfo(
        path=str(store.path),
        format=plan.format,
        finished=probe is not None,
        n=layout.n,
        symmetry=layout.symmetry,
        ordering=layout.ordering,
        form=settings.form,
        tau1=settings.tau1,
        tau2=settings.tau2,
        dtype=settings.dtype,
        shift=str(settings.shift),
        kappa=settings.kappa,
        compression=settings.compression,
        levels=len(layout.levels),
        levels_done=len(levels),
        level_bytes=tuple(level.nbytes for level in levels),
        matrix_entries=plan.matrix["entries"],
        factor_entries=sum(level.entries for level in levels),
        disk_bytes=BYTES_PER_UNKNOWN * layout.n + sum(level.disk_bytes for level in levels),
        probe=probe,
        choices=tuple(plan.choices),
        dropping=settings.dropping,
        predicted_steps=found.steps,
        definite=found.definite,
        singular=found.singular,
        storage=_storage(levels, settings.double),
    )


def _storage(levels: list[Level], double: bool) -> str:
    """The share of all entries at each width, and for the narrow ones of what they are."""
    tally = [sum(level.tally[i] for level in levels) for i in range(4)]
    entries = sum(level.entries for level in levels)
    if not any(tally):
        return f"{64 if double else 32} bits"
    kinds = [f"{part} in {bits} bits" for part in ("pivot blocks", "couplings") for bits in (8, 16)]
    counts = zip([*kinds, "the rest in 32"], [*tally, entries - sum(tally)], strict=True)
    return ", ".join(f"{kind} ({count / entries:.0%})" for kind, count in counts if count >= 0.005 * entries)


def inspect(store: Store, budget: int) -> StoreInfo:
    """Describe a store from its records alone. It may be unfinished."""
    store.require()
    if store.is_finished() or not store.has_plan():
        return describe(store, store.read_factor(budget))
    plan = store.read_plan(budget)
    levels = [store.read_level(m, plan) for m in store.committed_levels(plan)]
    steps = plan.outlook.get("steps")
    return _describe(store, plan, levels, None, Findings(steps if isinstance(steps, int) else None))


def find_damage(store: Store, budget: int, advance: Callable[[int], object]) -> list[str]:
    """Read every byte of the store. Returns what is wrong with it, being unfinished included."""
    store.require()
    problems = []
    try:
        if store.has_plan():
            plan = store.read_plan(budget, thorough=True)
            for m in range(len(plan.layout.levels)) if store.is_finished() else store.committed_levels(plan):
                try:
                    advance(store.check_level(m, plan, budget).disk_bytes)
                except StoreError as error:
                    problems.append(str(error))
        store.read_factor(budget, thorough=True)
    except StoreError as error:
        problems.append(str(error))
    return list(dict.fromkeys(problems))
