"""One call of `factor`: plan a store or take one up, make its levels, probe them, and perhaps revise the settings."""

import logging
import math
import shutil
import tempfile
import warnings
from collections.abc import Callable, Generator, Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from itertools import groupby
from pathlib import Path

import numpy as np

from ooc_ilu import cluster, disk
from ooc_ilu.errors import BreakdownError, MemoryBudgetError, StoreError
from ooc_ilu.factorization import attempts, graph, tuning
from ooc_ilu.factorization.driver import factor_levels
from ooc_ilu.factorization.sample import Sampler, hardest_part
from ooc_ilu.memory import format_size, release_freed
from ooc_ilu.planner.budget import Shares
from ooc_ilu.planner.ordered import OrderedMatrix
from ooc_ilu.planner.problem import Problem
from ooc_ilu.planner.staged import Shared
from ooc_ilu.progress import meter
from ooc_ilu.store.folder import Factor, Store
from ooc_ilu.store.level import GrowingLevel, Level, is_damage
from ooc_ilu.store.recipe import Recipe
from ooc_ilu.threads import thread_count
from ooc_ilu.url import Url

log = logging.getLogger("ooc_ilu")


class Factoring:
    def __init__(self, problem: Problem, store: Store, threads: int | None, client: cluster.Client | None) -> None:
        self.problem, self.store, self.client = problem, store, client
        self.threads, self._asked_threads = thread_count(threads), threads

    def run(self, overwrite: bool) -> Factor:
        problem, store = self.problem, self.store
        if store.is_finished() and (recipe := self._earlier_recipe(overwrite)):  # with no lock: it may be read-only
            try:
                factor = store.summarise(recipe, list(store.sound_levels(recipe, problem.budget.total).values()))
            except StoreError as error:
                if not is_damage(error):
                    raise
                log.warning("%s is damaged, and will be repaired", store.path)
            else:
                store.tidy()
                return factor
        with store.claim(), self._local_scratch() as self._scratch:
            if problem.key is None:  # it is known by its entries alone, which are then read once for all
                problem.take_in(self._scratch)
            recipe = self._earlier_recipe(overwrite)
            if problem.key is not None:
                problem.take_in(self._scratch)
            if recipe is None:
                return self._finish(*self._plan(), {})
            done = store.sound_levels(recipe, problem.budget.total)
            log.info("going on after %d of %d levels", len(done), len(recipe.layout.levels))
            self._check_disk(int(recipe.expected_bytes * (1 - len(done) / len(recipe.layout.levels))), stacklevel=4)
            return self._finish(recipe, problem.ordered(recipe.layout, self._scratch, recipe.matrix["digest"]), done)

    def _earlier_recipe(self, overwrite: bool) -> Recipe | None:
        """The store's plan, if it has a sound one for this very job."""
        problem, store = self.problem, self.store
        if not store.has_recipe():
            return None
        try:
            recipe = store.read_recipe(problem.budget.total, thorough=True)
        except StoreError as error:
            if not is_damage(error):
                raise
            log.warning("the plan of %s is damaged, so the factorization starts again", store.path)
            return None
        except MemoryBudgetError:
            if overwrite:
                return None
            raise
        was, now = {"solves": 1} | recipe.options, problem.options.summary()
        differences = [
            f"{name} was {was.get(name)} and is now {now[name]}" for name in now if was.get(name) != now[name]
        ]
        if recipe.layout.n != problem.budget.n:
            differences = [f"the matrix had {recipe.layout.n} unknowns and now has {problem.budget.n}"]
        elif not differences and (problem.key is None or problem.key != recipe.matrix["key"]):
            if problem.survey.digest != recipe.matrix["digest"]:
                counts = f"{recipe.matrix['entries']} non-zeros then, {problem.survey.entries} now"
                differences = [f"the matrix has other entries ({counts})"]
            elif (problem.stream.dtype.kind == "c") != recipe.matrix["dtype"].startswith("complex"):
                differences = [f"the matrix was {recipe.matrix['dtype']} and is now {problem.stream.dtype}"]
        if differences and not overwrite:
            raise StoreError(
                f"{store.path} holds another factorization: {'; '.join(differences)}. "
                "Choose another store, or ask to overwrite this one"
            )
        return None if differences else recipe

    def _plan(self, by_tree: bool = False, earlier: tuple[str, ...] = ()) -> tuple[Recipe, OrderedMatrix]:
        problem, store = self.problem, self.store
        if not by_tree:
            self._check_disk(problem.scratch_bytes() + problem.budget.entries * problem.budget.itemsize(False) // 2)
        layout, costs = problem.analyse(self.threads, by_tree)
        identity = {"entries": problem.survey.entries, "digest": problem.survey.digest}
        identity |= {"dtype": problem.stream.dtype.name, "key": problem.key}
        sample = hardest_part(layout, problem.survey.column_counts[layout.column_order])
        matrix = problem.ordered(layout, self._scratch, problem.survey.digest)
        sampler = Sampler(matrix, problem.budget, self.threads, self._scratch / "sample")
        try:
            choice = attempts.first_choice(problem, costs, sampler, sample, self._free_disk())
        except tuning.WrongGuess:
            choice = None
        if choice is None:
            del matrix, sampler, layout
            return self._plan(by_tree=True)
        unfilled = problem.entries * problem.budget.itemsize(choice.settings.double) * layout.sides // 2
        self._check_disk(expected := int(choice.nbytes or unfilled))
        options, reasons = problem.options.summary(), [*earlier, *choice.reasons]
        recipe = Recipe(layout, choice.settings, identity, options, reasons, expected, outlook=choice.outlook)
        return store.begin(attempts.with_pivoting(recipe, matrix)), matrix

    def _finish(self, recipe: Recipe, matrix: OrderedMatrix, done: dict[int, Level]) -> Factor:
        """Make the missing levels and probe the factor. If it will not do and the settings are ours, revise them."""
        problem, attempt = self.problem, 1
        verdict: Factor | Recipe
        while True:
            try:
                levels = self._make_levels(recipe, matrix, done, attempt)
            except BreakdownError as error:
                verdict = attempts.after_breakdown(recipe, problem.options, error)
            else:
                release_freed()
                verdict = attempts.judge(recipe, levels, problem, matrix, self.threads, self._scratch)
            if cause := attempts.against_near_field(recipe, verdict, problem):
                del matrix
                recipe, matrix = self._plan(by_tree=True, earlier=(cause,))
            elif isinstance(verdict, Factor):
                self.store.finish(verdict)
                return verdict
            else:
                recipe, cause = self.store.revise(verdict), verdict.choices[-1]
            log.info("starting again: %s", cause)
            done, levels, attempt = {}, [], attempt + 1
            del verdict
            release_freed()

    def _make_levels(self, recipe: Recipe, matrix: OrderedMatrix, done: dict[int, Level], attempt: int) -> list[Level]:
        layout, settings, budget = recipe.layout, recipe.settings, self.problem.budget
        shares = settings.shares(budget, layout.sides, self.threads)
        largest = max((extent.widened_bytes for level in done.values() for extent in level.extents), default=0)
        if shares is None or largest > layout.sides * shares.front + 2**20:
            least = budget.least_to_resume(largest // layout.sides, settings.double, settings.form == "inverse")
            raise MemoryBudgetError(f"going on with {self.store.path}", least, budget.total)
        self.store.keep_only(list(done), recipe)
        sizes = np.diff(layout.panel_starts[layout.level_starts])
        todo = [m for m in range(len(sizes)) if m not in done]
        task = "factoring" if attempt == 1 else f"attempt {attempt}, {tuning.name(settings)} in {settings.dtype}"
        with meter(self.problem.progress, task, layout.n, "unknowns", int(layout.n - sizes[todo].sum())) as advance:
            if self.client is None and isinstance(self.store.path, Path):
                return self._on_threads(recipe, matrix, shares, done, todo, advance)
            with closing(self._as_tasks(recipe, matrix, shares, todo)) as made:
                for m in made:
                    log.info("level %d of %d is on disk", m + 1, len(sizes))
                    advance(int(sizes[m]))
        return [done.get(m) or self.store.read_level(m, recipe) for m in range(len(sizes))]

    def _on_threads(
        self,
        recipe: Recipe,
        matrix: OrderedMatrix,
        shares: Shares,
        done: dict[int, Level],
        todo: list[int],
        advance: Callable[[int], object],
    ) -> list[Level]:
        """Consecutive levels go together, so that the threads and the cache run on from one into the next."""
        planned, levels = recipe.layout.levels, dict(done)

        def grow(number: int) -> GrowingLevel:
            return self.store.grow_level(number, recipe)

        def commit(level: GrowingLevel) -> None:
            level.commit()
            log.info("level %d of %d is on disk", level.number + 1, len(planned))

        for _, run in groupby(enumerate(todo), lambda pair: pair[1] - pair[0]):
            numbers = [m for _, m in run]
            own, earlier = range(numbers[0], numbers[-1] + 1), {m: levels[m] for m in range(numbers[0])}
            made = factor_levels(matrix, recipe.settings, shares, planned, earlier, own, grow, commit, advance)
            levels.update(zip(own, made.levels, strict=True))
        return [levels[m] for m in range(len(planned))]

    def _as_tasks(
        self, recipe: Recipe, matrix: OrderedMatrix, shares: Shares, todo: list[int]
    ) -> Generator[int, None, None]:
        store = self.store
        if self.client is None:
            yield from graph.in_turn(store, recipe, matrix, shares, todo)
            return
        assert isinstance(matrix, Shared)
        if isinstance(store.scratch, Url):
            disk.remove(store.scratch)
            disk.upload(self._scratch / "sorted", store.scratch / "sorted")
        budget = replace(self.problem.budget, held=0)
        job = graph.Job(
            str(store.path), store.token, recipe.seal, matrix.staged, budget, shares.front, self._asked_threads
        )
        yield from graph.on_cluster(self.client, job, recipe.layout, todo)

    @contextmanager
    def _local_scratch(self) -> Iterator[Path]:
        if isinstance(self.store.scratch, Path):
            yield self.store.scratch
        else:
            with tempfile.TemporaryDirectory(prefix="ooc-ilu-") as name:
                yield Path(name)

    def _free_disk(self) -> float:
        return math.inf if isinstance(self.store.path, Url) else shutil.disk_usage(self.store.path).free

    def _check_disk(self, needed: int, stacklevel: int = 5) -> None:
        if needed > (free := self._free_disk()):
            warnings.warn(
                f"the disk of {self.store.path} looks too small: {format_size(free)} free, and about "
                f"{format_size(needed)} needed. If it fills, free some space and run the same command again",
                RuntimeWarning,
                stacklevel=stacklevel,
            )
