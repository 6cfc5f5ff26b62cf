"""One call of `factor`: plan a store or take one up, make its levels, probe them, and perhaps revise the settings."""

import logging
import tempfile
import warnings
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import replace
from functools import partial
from itertools import groupby
from pathlib import Path

import numpy as np

from ooc_ilu.chooser import precedent, released
from ooc_ilu.chooser.beginning import begin
from ooc_ilu.chooser.candidate import describe
from ooc_ilu.chooser.review import Retry, Reviewer
from ooc_ilu.coarse.driver import coarsen
from ooc_ilu.errors import BreakdownError, DamageError, MemoryBudgetError, StoreError
from ooc_ilu.factorization import graph
from ooc_ilu.factorization.driver import factor_levels
from ooc_ilu.factorization.outgrowth import Watch
from ooc_ilu.factorization.work import Work
from ooc_ilu.planner.budget import Shares
from ooc_ilu.planner.layout import PanelKind
from ooc_ilu.planner.ordered import OrderedMatrix
from ooc_ilu.planner.problem import Problem
from ooc_ilu.planner.staged import Shared
from ooc_ilu.runtime import cluster, disk
from ooc_ilu.runtime.memory import format_size, release_freed, setting_aside
from ooc_ilu.runtime.progress import announce, meter
from ooc_ilu.runtime.temporary import Scratch
from ooc_ilu.runtime.threads import thread_count
from ooc_ilu.runtime.url import Url
from ooc_ilu.store.folder import Factor, Store
from ooc_ilu.store.level import Level, damage_of
from ooc_ilu.store.plan import StoredPlan
from ooc_ilu.store.temporary import NoRoom

log = logging.getLogger("ooc_ilu")


class Factorization:
    def __init__(
        self,
        problem: Problem,
        store: Store,
        threads: int | None,
        client: cluster.Client | None,
        like: StoredPlan | None = None,
    ) -> None:
        self.problem = problem
        self.store = store
        self.client = client
        self.threads = thread_count(threads)
        self._asked_threads = threads
        self._like = like

    def run(self, overwrite: bool) -> Factor:
        if factor := self._finished_before(overwrite):
            return factor
        problem = self.problem
        with self.store.claim(), self._local_scratch() as self._scratch:
            if problem.key is None:  # it is known by its entries alone, which are then read once for all
                problem.take_in(self._scratch)
            plan = self._earlier_plan(overwrite)
            if problem.key is not None:
                problem.take_in(self._scratch)
            if plan is None:
                self._check_disk(problem.scratch_bytes() + problem.budget.entries * problem.budget.itemsize(False) // 2)
                return self._finish(None, {})
            done = self.store.sound_levels(plan, problem.budget.total)
            log.info("going on after %d of %d levels", len(done), len(plan.layout.levels))
            self._check_disk(int(plan.expected_bytes * (1 - len(done) / len(plan.layout.levels))))
            return self._finish(plan, done)

    def _finished_before(self, overwrite: bool) -> Factor | None:
        """The factor, if the store holds it whole. This takes no lock, as the store may be read-only."""
        store = self.store
        plan = self._earlier_plan(overwrite) if store.is_finished() else None
        if plan is None:
            return None
        try:
            levels = store.sound_levels(plan, self.problem.budget.total)
            factor = store.summarise(plan, list(levels.values()), self.problem.budget.total, thorough=True)
        except DamageError:
            log.warning("%s is damaged, and will be repaired", store.path)
            return None
        store.tidy()
        return factor

    def _earlier_plan(self, overwrite: bool) -> StoredPlan | None:
        """The store's plan, if it has a sound one for this very job."""
        store = self.store
        if not store.has_plan():
            return None
        try:
            plan = store.read_plan(self.problem.budget.total, thorough=True)
            with damage_of("the plan", store.path):
                released.outlook_of(plan)
        except DamageError:
            log.warning("the plan of %s is damaged, so the factorization starts again", store.path)
            return None
        except MemoryBudgetError:
            if overwrite:
                return None
            raise
        differences = _differences(plan, self.problem)
        if differences and not overwrite:
            raise StoreError(
                f"{store.path} holds another factorization: {'; '.join(differences)}. "
                "Choose another store, or overwrite this one (--overwrite, or overwrite=True)"
            )
        return None if differences else plan

    def _first_plan(self) -> tuple[StoredPlan, OrderedMatrix]:
        like, self._like = self._like, None
        if like is None:
            return self._plan()
        plan = precedent.borrowed_plan(like, self.problem)
        del like
        if plan is None:
            return self._plan(earlier=[precedent.UNSUITED])
        matrix = self.problem.ordered(plan.layout, self._scratch, plan.matrix["digest"])
        self._check_disk(plan.expected_bytes, stacklevel=7)
        return self.store.begin(plan), matrix

    def _plan(self, after: PanelKind | None = None, earlier: Sequence[str] = ()) -> tuple[StoredPlan, OrderedMatrix]:
        """Analyse, choose, and commit the plan; perhaps `after` another kind of panels, for the `earlier` reasons."""
        problem = self.problem
        free_disk = self.store.free_bytes()
        beginning = begin(problem, self._scratch, self.threads, free_disk, after)
        matrix = beginning.outset.sampler.matrix
        plan = StoredPlan(
            matrix.layout,
            beginning.candidate.settings,
            beginning.identity,
            problem.options.summary(),
            choices=[*earlier, *beginning.outset.reasons],
            expected_bytes=int(beginning.candidate.forecast.nbytes),
            outlook=beginning.outlook.to_record(),
        )
        self._check_disk(plan.expected_bytes, stacklevel=7)
        return self.store.begin(self._reviewer(matrix).prepared(plan, free_disk)), matrix

    def _finish(self, plan: StoredPlan | None, done: dict[int, Level]) -> Factor:
        """Make attempts until one is kept."""
        if plan is None:
            plan, matrix = self._first_plan()
        else:
            matrix = self.problem.ordered(plan.layout, self._scratch, plan.matrix["digest"])
        number = 1
        while isinstance(verdict := self._attempt(plan, matrix, done, number), Retry):
            log.info("starting again: %s", verdict.cause)
            number += 1
            done = {}
            if verdict.plan is None:
                kind = None if released.outlook_of(plan).is_borrowed else plan.layout.panel_kind
                del matrix, plan  # the analysis needs their memory
                plan, matrix = self._plan(kind, [verdict.cause])
            else:
                is_cut_anew = verdict.plan.layout is not plan.layout
                plan = self.store.begin(verdict.plan) if is_cut_anew else self.store.revise(verdict.plan)
                self._check_disk(plan.expected_bytes, stacklevel=6)
            release_freed()
        self.store.finish(verdict)
        return verdict

    def _attempt(self, plan: StoredPlan, matrix: OrderedMatrix, done: dict[int, Level], number: int) -> Factor | Retry:
        """Make the missing levels, and have the factor reviewed."""
        free_disk = self.store.free_bytes() + sum(level.disk_bytes for level in done.values())
        matrix.layout = plan.layout  # whose levels may have been cut further
        if not (done or self.problem.options.is_coarse):
            announce(self.problem.progress, "factoring", self._reviewer(matrix).seconds_to_factor(plan))
        coarse = None
        try:
            if plan.settings.coarse:
                levels, coarse = self._with_coarse_level(plan, matrix, done)
            else:
                levels = self._make_levels(plan, matrix, done, number)
        except BreakdownError as error:
            return self._reviewer(matrix).after_breakdown(plan, error, free_disk)
        except NoRoom:
            return Retry("the factor is too large to stay in memory", plan)
        release_freed()
        return self._reviewer(matrix).after_finishing(plan, levels, coarse, free_disk)

    def _reviewer(self, matrix: OrderedMatrix) -> Reviewer:
        return Reviewer(self.problem, matrix, self.threads, self._scratch)

    def _with_coarse_level(
        self, plan: StoredPlan, matrix: OrderedMatrix, done: dict[int, Level]
    ) -> tuple[list[Level], Factor]:
        """Make the levels, and then factor their coarse matrix as any other, into a store inside this one."""
        levels, entries, options = coarsen(self.problem, matrix, plan, self.store, done, self.threads, self._scratch)
        release_freed()
        budget = self.problem.budget
        assert options.near_null is not None
        with setting_aside(budget.beside_coarsening() + options.near_null.nbytes, budget.total) as left:
            problem = Problem(entries, options, left, self.problem.progress)
            return levels, Factorization(problem, self.store.coarse, self._asked_threads, None).run(overwrite=True)

    def _make_levels(
        self, plan: StoredPlan, matrix: OrderedMatrix, done: dict[int, Level], attempt: int
    ) -> list[Level]:
        layout = plan.layout
        shares = self._shares(plan, done)
        self.store.keep_only(list(done), plan)
        sizes = np.diff(layout.panel_starts[layout.level_starts])
        todo = [m for m in range(len(sizes)) if m not in done]
        task = "factoring" if attempt == 1 else f"attempt {attempt}, {describe(plan.settings)} in {plan.settings.dtype}"
        with meter(self.problem.progress, task, layout.n, "unknowns", int(layout.n - sizes[todo].sum())) as advance:
            if self.client is None and self.store.is_local:
                return self._on_threads(plan, matrix, shares, done, todo, advance)
            with closing(self._as_tasks(plan, matrix, shares, todo)) as made:
                for m in made:
                    log.info("level %d of %d is on disk", m + 1, len(sizes))
                    advance(int(sizes[m]))
        return [done.get(m) or self.store.read_level(m, plan) for m in range(len(sizes))]

    def _shares(self, plan: StoredPlan, done: dict[int, Level]) -> Shares:
        """The shares of the cap, which must hold the panels that an earlier run has made too."""
        settings = plan.settings
        triangles = plan.layout.triangles
        budget = self.problem.budget
        shares = settings.shares(budget, triangles, self.threads)
        largest = max((extent.widened_bytes for level in done.values() for extent in level.extents), default=0)
        if shares is None or largest > triangles * shares.front + 2**20:
            least = budget.least_to_resume(largest // triangles, settings.double, settings.form == "inverse")
            raise MemoryBudgetError(f"going on with {self.store.path}", least, budget.total)
        return shares

    def _on_threads(
        self,
        plan: StoredPlan,
        matrix: OrderedMatrix,
        shares: Shares,
        done: dict[int, Level],
        todo: list[int],
        advance: Callable[[int], object],
    ) -> list[Level]:
        """Make the levels here. Consecutive ones go together, so that the threads and the cache run on."""
        levels = dict(done)
        count = len(plan.layout.levels)
        for _, run in groupby(enumerate(todo), lambda pair: pair[1] - pair[0]):
            numbers = [m for _, m in run]
            consecutive = range(numbers[0], numbers[-1] + 1)
            earlier = {m: levels[m] for m in range(numbers[0])}
            grow = partial(self.store.grow_level, plan=plan)
            work = Work(matrix, plan.settings, shares, advance, Watch(plan, levels.values()).add)
            with closing(factor_levels(work, earlier, consecutive, grow)) as made:
                for level in made:
                    level.commit()
                    levels[level.number] = level
                    log.info("level %d of %d is on disk", level.number + 1, count)
                    if plan.expected_bytes > self.problem.budget.total:
                        release_freed()  # panels of many sizes come and go, and leave holes in the threads' heaps
        return [levels[m] for m in range(count)]

    def _as_tasks(
        self, plan: StoredPlan, matrix: OrderedMatrix, shares: Shares, todo: list[int]
    ) -> Generator[int, None, None]:
        store = self.store
        if self.client is None:
            yield from graph.in_turn(store, plan, matrix, shares, todo)
            return
        assert isinstance(matrix, Shared)
        if isinstance(store.scratch, Url):
            disk.remove(store.scratch)
            disk.upload(self._scratch / "sorted", store.scratch / "sorted")
        budget = replace(self.problem.budget, held=0)
        job = graph.TaskContext(
            str(store.path), store.token, plan.seal, matrix.staged, budget, shares.front, self._asked_threads
        )
        yield from graph.on_cluster(self.client, job, plan.layout, todo)

    @contextmanager
    def _local_scratch(self) -> Iterator[Scratch]:
        if self.store.is_local:
            yield Scratch(partial(getattr, self.store, "scratch"))
        else:
            with tempfile.TemporaryDirectory(prefix="ooc-ilu-") as name:
                yield Scratch(lambda: Path(name))

    def _check_disk(self, needed: int, stacklevel: int = 5) -> None:
        if needed > (free := self.store.free_bytes()):
            warnings.warn(
                f"the disk of {self.store.path} looks too small: {format_size(free)} free, and about "
                f"{format_size(needed)} needed. If it fills, free some space and run the same command again",
                RuntimeWarning,
                stacklevel=stacklevel,
            )


def _differences(plan: StoredPlan, problem: Problem) -> list[str]:
    """What tells the job of a stored plan from this one. The matrix is read only if nothing cheaper does."""
    if plan.layout.n != problem.budget.n:
        return [f"the matrix had {plan.layout.n} unknowns and now has {problem.budget.n}"]
    was = released.options_of(plan)
    now = problem.options.summary()
    changed = [f"{name} was {was.get(name)} and is now {now[name]}" for name in now if was.get(name) != now[name]]
    if changed or (problem.key is not None and problem.key == plan.matrix["key"]):
        return changed
    if problem.survey.digest != plan.matrix["digest"]:
        return [f"the matrix has other entries ({plan.matrix['entries']} non-zeros then, {problem.survey.entries} now)"]
    if (problem.stream.dtype.kind == "c") != plan.matrix["dtype"].startswith("complex"):
        return [f"the matrix was {plan.matrix['dtype']} and is now {problem.stream.dtype}"]
    return []
