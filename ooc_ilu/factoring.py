"""`factor`: plan a store or take one up, finish it, and open it."""

import logging
import shutil
import warnings
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ooc_ilu.apply.preconditioner import Preconditioner
from ooc_ilu.errors import BreakdownError, InputError, MemoryBudgetError, StoreError
from ooc_ilu.factorization import tuning
from ooc_ilu.factorization.driver import factor_levels
from ooc_ilu.factorization.probe import probe
from ooc_ilu.factorization.sample import Sampler, hardest_part
from ooc_ilu.matrix.intake import MatrixLike, as_stream
from ooc_ilu.matrix.survey import name_line
from ooc_ilu.memory import Size, budget_of, format_size, release_freed
from ooc_ilu.options import KAPPA, Compression, Form, Ordering, check_options
from ooc_ilu.planner.ordered import OrderedMatrix
from ooc_ilu.planner.problem import Problem
from ooc_ilu.progress import meter
from ooc_ilu.store.folder import Factor, Store, StorePath
from ooc_ilu.store.level import GrowingLevel, Level, is_damage
from ooc_ilu.store.recipe import Recipe
from ooc_ilu.threads import thread_count

log = logging.getLogger("ooc_ilu")


def factor(
    M: MatrixLike,
    store: StorePath,
    *,
    coords: ArrayLike | None = None,
    memory: Size | None = None,
    blocks: int | None = None,
    tau1: float | None = None,
    tau2: float | None = None,
    form: Form = "auto",
    dtype: DTypeLike | None = None,
    symmetric: bool | None = None,
    ordering: Ordering | ArrayLike = "auto",
    shift: complex = 0,
    kappa: float = KAPPA,
    compression: Compression = "none",
    threads: int | None = None,
    progress: bool = False,
    overwrite: bool = False,
) -> Preconditioner:
    """Factor M into the folder `store`. The same call again resumes, repairs, or just opens the store.

    Args:
        M: A SciPy sparse matrix, a dense array, a file's path, or a BlockSource.
        store: A new or empty folder, or a store.
        coords: One row of 1 to 3 coordinates for each unknown. Without them the matrix's graph is used.
        memory: A cap on what the call adds to the process, such as "512MB". Half of what is available by default.
        blocks: The number of levels. By default it follows from the cap.
        tau1: The drop tolerance inside a level. If only one tolerance is given, it serves for both; if neither,
            they are chosen by probing.
        tau2: The drop tolerance between levels.
        form: "inverse", "schur", or "auto" to choose by probing.
        dtype: The precision of the factors. By default single, or double if single cannot carry the matrix.
        symmetric: None detects symmetric and Hermitian matrices. True also accepts a small asymmetry.
        ordering: "geometric", "dissection", "rcm", or the unknowns in an order of your own.
        shift: Added to the diagonal of the scaled matrix, whose entries have modulus one.
        kappa: The bound on the growth of the inverse factors, beyond which an unknown is deferred.
        compression: "zstd" makes the store smaller and the apply slower.
        threads: By default, the physical cores. Fewer are used if the cap has no room for them.
        progress: Whether to draw bars on stderr.
        overwrite: Whether to replace a store of another matrix or other options.
    """
    if overwrite not in (True, False):  # the text "no" must not count as yes
        raise InputError(f"overwrite must be True or False, not {overwrite!r}")
    budget, threads, folder = budget_of(memory), thread_count(threads), Store(store)
    folder.exists()
    stream = as_stream(M, budget)
    options = check_options(
        stream.shape[0],
        coords=coords,
        blocks=blocks,
        tau1=tau1,
        tau2=tau2,
        form=form,
        dtype=dtype,
        symmetric=symmetric,
        ordering=ordering,
        shift=shift,
        kappa=kappa,
        compression=compression,
    )
    result = _Factoring(Problem(stream, options, budget, progress), folder, threads).run(overwrite)
    del stream  # it may hold a whole file
    release_freed()
    if tuning.is_poor(result.recipe.settings, result.probe):
        warnings.warn(_poor_factor(result), RuntimeWarning, stacklevel=2)
    return Preconditioner(folder, result, budget, threads)


class _Factoring:
    def __init__(self, problem: Problem, store: Store, threads: int) -> None:
        self.problem, self.store, self.threads = problem, store, threads

    def run(self, overwrite: bool) -> Factor:
        problem, store = self.problem, self.store
        if store.is_finished() and (recipe := self._earlier_recipe(overwrite)):  # with no lock: it may be read-only
            try:
                factor = store.summarise(recipe, store.sound_levels(recipe, problem.budget.total))
            except StoreError as error:
                if not is_damage(error):
                    raise
                log.warning("%s is damaged, and will be repaired from its first bad level", store.path)
            else:
                store.tidy()
                return factor
        with store.claim():
            recipe = self._earlier_recipe(overwrite)
            problem.spool_to(store.scratch)
            if recipe is None:
                recipe, matrix = self._plan()
                return self._finish(recipe, matrix, [])
            done = store.sound_levels(recipe, problem.budget.total)
            log.info("going on after %d of %d levels", len(done), len(recipe.layout.levels))
            self._check_disk(int(recipe.expected_bytes * (1 - len(done) / len(recipe.layout.levels))), stacklevel=4)
            return self._finish(recipe, problem.ordered(recipe.layout, store.scratch, recipe.matrix["digest"]), done)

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
        was, now = recipe.options, problem.options.summary()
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

    def _plan(self) -> tuple[Recipe, OrderedMatrix]:
        problem, store = self.problem, self.store
        self._check_disk(problem.scratch_bytes() + problem.budget.entries * problem.budget.itemsize(False) // 2)
        layout = problem.analyse()
        identity = {"entries": problem.survey.entries, "digest": problem.survey.digest}
        identity |= {"dtype": problem.stream.dtype.name, "key": problem.key}
        sample = hardest_part(layout, problem.survey.column_counts[layout.column_order])
        matrix = problem.ordered(layout, store.scratch, problem.survey.digest)
        choice = tuning.choose(problem, Sampler(matrix, problem.budget, self.threads, store.scratch / "sample"), sample)
        unfilled = problem.entries * problem.budget.itemsize(choice.settings.double) * layout.sides // 2
        expected = int(choice.bytes_per_unknown * layout.n) if choice.bytes_per_unknown else unfilled
        self._check_disk(expected)
        recipe = Recipe(layout, choice.settings, identity, problem.options.summary(), choice.reasons, expected)
        return store.begin(recipe), matrix

    def _finish(self, recipe: Recipe, matrix: OrderedMatrix, done: list[Level]) -> Factor:
        """Make the missing levels and probe the factor. If it is poor and the settings are ours, revise them."""
        problem, everything = self.problem, range(recipe.layout.n)
        while True:
            settings = recipe.settings
            try:
                levels = self._make_levels(recipe, matrix, done)
            except BreakdownError as error:
                # The store does not record the row: of several, the threads' timing decides which is met first.
                revised, cause = tuning.revise(settings, problem.options, None), "the factorization broke down"
                if revised is None:
                    raise _breakdown(recipe, str(error)) from None
            else:
                release_freed()
                values = sum(level.nbytes for level in levels) / np.dtype(settings.dtype).itemsize
                twice = values > tuning.HEAVY_FILL * recipe.matrix["entries"]
                size, worst = probe(matrix, settings, levels, everything, problem.budget.probe_room(), twice)
                poor, cause = tuning.is_poor(settings, size), f"the whole factor gave a probe of {size:.2g}"
                revised = tuning.revise(settings, problem.options, size) if poor else None
                if size > tuning.SINGULAR and _is_exact(recipe):
                    row = name_line("row", int(recipe.layout.row_order[worst]))
                    raise _breakdown(recipe, f"even its exact factor leaves a residual of {size:.2g}, largest in {row}")
                if revised is None:
                    self.store.finish(recipe, levels, size)
                    return Factor(recipe, levels, size)
            reason = f"{cause} in the {settings.form} form at {tuning.name(settings)} in {settings.dtype}"
            log.info("starting again: %s", reason)
            recipe, done = self.store.revise(replace(recipe, settings=revised, choices=[*recipe.choices, reason])), []

    def _make_levels(self, recipe: Recipe, matrix: OrderedMatrix, done: list[Level]) -> list[Level]:
        layout, settings, budget = recipe.layout, recipe.settings, self.problem.budget
        shares = budget.shares(settings.front, settings.double, layout.sides, settings.form == "inverse", self.threads)
        largest = max((extent.nbytes for level in done for extent in level.extents), default=0)
        if shares is None or largest > layout.sides * shares.front + 2**20:
            least = budget.least_to_resume(largest // layout.sides, settings.double, settings.form == "inverse")
            raise MemoryBudgetError(f"going on with {self.store.path}", least, budget.total)
        self.store.continue_from(len(done))
        planned = layout.levels

        def grow(number: int) -> GrowingLevel:
            return self.store.grow_level(number, recipe)

        def commit(level: GrowingLevel) -> None:
            level.commit()
            log.info("level %d of %d is on disk", level.number + 1, len(planned))

        unknowns_done = int(layout.panel_starts[layout.level_starts[len(done)]])
        with meter(self.problem.progress, "factoring", layout.n, "unknowns", unknowns_done) as advance:
            return factor_levels(matrix, settings, shares, planned, done, grow, commit, advance).levels

    def _check_disk(self, needed: int, stacklevel: int = 5) -> None:
        free = shutil.disk_usage(self.store.path).free
        if needed > free:
            warnings.warn(
                f"the disk of {self.store.path} looks too small: {format_size(free)} free, and about "
                f"{format_size(needed)} needed. If it fills, free some space and run the same command again",
                RuntimeWarning,
                stacklevel=stacklevel,
            )


def _is_exact(recipe: Recipe) -> bool:
    """Whether a failure can only be the matrix's fault."""
    settings = recipe.settings
    whole = settings.form == "schur" or len(recipe.layout.levels) == 1
    return whole and settings.double and settings.tau1 == settings.tau2 == 0


def _remedy(recipe: Recipe) -> str:
    settings = recipe.settings
    remedies = {
        "a smaller tau1 and tau2, or leaving them out": settings.tau1 > 0 or settings.tau2 > 0,
        "the schur form": settings.form == "inverse",
        "double precision": not settings.double,
        "a shift such as 0.05j": not settings.shift,
    }
    return "Try " + ", or ".join(remedy for remedy, applies in remedies.items() if applies)


def _breakdown(recipe: Recipe, cause: str) -> BreakdownError:
    if _is_exact(recipe):
        return BreakdownError(f"the matrix is singular to working precision: {cause}. A shift makes it regular")
    return BreakdownError(f"the matrix is singular, or too hard for these options: {cause}. {_remedy(recipe)}")


def _poor_factor(factor: Factor) -> str:
    verdict = f"its probe is {factor.probe:.2g}, where under {tuning.GOOD} is good"
    return f"the preconditioner is poor: {verdict}. {_remedy(factor.recipe)}"
