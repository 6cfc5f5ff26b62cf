"""The constants that were fitted and not derived, each with the case that sets it.

A case is a name in bench/, or a function of the gallery. After a change here, `python -m bench.choices CHECKOUT` shows
which cases choose otherwise, and `python -m bench.model` holds the model of cost against the clock.

What a part takes of the cap is no matter of tuning, and stands beside the code that allocates it.
"""

from typing import NamedTuple

# The model of cost. Its unit is about a nanosecond on two cores, and only its ratios matter. Two cases hold it from
# either side: if the first four are off by 1.6, maxwell turns from low rank to exact, or aquifer the other way.

MULTIPLICATION = {"float32": 0.018, "float64": 0.036, "complex64": 0.063, "complex128": 0.126}
BYTE_WRITTEN = 1.5  # gathered, checksummed and synced
BYTE_HELD = 0.07  # of the factor, in one pass of an apply
UNKNOWN_APPLIED = 70
UNKNOWN_FACTORED = 700  # the work on narrow panels: plate and control
BYTE_STREAMED = 0.25  # in a pass, where the cap has no room for the factor: elasticity32
BYTE_OF_MATRIX = 0.12  # in a product
BYTE_OF_BASIS = 0.1  # of GMRES, in one orthogonalization
ENTRY_ANALYSED = 30  # in the passes before the arithmetic. It serves only the time that `plan` tells
NEGLIGIBLE_TIME = 2e7  # nobody waits for this: the public matrices, whose double precision is then free
TYPICAL_STEPS = 50  # where nothing foretells them, as on a near field: between the 9 of dish7 and the 67 of sphere8

# The rule for keeping a factor or moving on.

SPARE_DISK = 0.9  # of the free disk, which a factor may take; the rest is for its indices and the scratch files
WORTH_THE_WASTE = 1.3  # a usable factor gives way only to one that costs so many times all that is then abandoned
MISTRUST_OF_MANY_STEPS = 3  # a probe of a few steps is too hopeful of a slow factor: elasticity with rows dropped


class Growth(NamedTuple):
    """The cost of a remedy over that of the failed attempt, where nothing counts it. Only their order matters."""

    schur_form: float = 0.5
    double_precision: float = 1  # in entries, which then take twice the bytes
    other_pivots: float = 1
    tighter: float = 3
    tree: float = 5
    low_rank: float = 10
    exact: float = 30


GROWTH = Growth()

LIKE_ENTRIES = 2  # the factor within which a matrix must have the entries of one whose choices it takes over
OUTGROWN = 5  # times its planned size, at which a factor stops or warns; but not under
LEAST_OUTGROWN = 64e6  # these bytes, which take about a second

# What a probe must show.

GOOD_PROBE = 0.2  # gives about the steps of an exact factor on sphere4, dish7, dish3fine and aircraft
POOR_PROBE = 0.3  # and above this their steps climb
EXACT_PROBE = 1e-2  # of a factor that drops nothing, if its precision suffices: mhd1280a needs double
SINGULAR_PROBE = 0.05  # of such a factor in double precision: no digit of a solution can be trusted
ROUNDING_PROBE = 1e-6  # more than this is not rounding, where the probe has found a null vector: floating poisson
# ‖S z‖ / ‖z‖ of a null vector. A free elastic body leaves 3e-15, and a regular random walk over 14 decades 1e-12.
NULL = {"fine": 2e-14, "coarse": 1e-12}  # a coarse matrix has the rounding of its products too
FORCED_PROBE = 1e-6  # more than this in double precision may come of forced pivots, which can be delayed instead
STABLE = 1e-12  # a backward error that no other pivots would improve on much
FEW_STEPS = 10  # a sparse matrix that takes no more is well served whatever the probe's size
MANY_STEPS = 80  # worth a stronger factor: elasticity in compact panels
TOO_MANY_STEPS = 150  # worth a warning
NEAR_FIELD_STEPS = 40  # at most, on a near field itself; those in bench/ foretell 8 or fewer
SPARSE_ROW = 40  # entries: a matrix with fewer is solved itself, and does not stand in for a full one

# How long a probe goes on while its course is in doubt.

LEAST_PROBE_STEPS = 4
LOOSE_PROBE_STEPS = 10  # which a factor that drops rows needs to show its rate: aquifer, elasticity
PROBE_SHARE = 0.1  # of the time of factoring
DECISIVE_PROBE_SHARE = 0.3  # the same, if the factor's fate hangs on the probe
PROBE_STEPS = 12  # where no time is known; half as many on a near field, and twice as many if they foretell many
HEAVY_FILL = 3  # times a near field's entries. With less, as on sphere8, a second step takes a tenth of the time

# The sample.

LEAST_SAMPLE = 2000  # unknowns: a smaller sample is mostly boundary
SAMPLE_SHARE = 24  # a larger matrix gives one part in this many: dish28, sphere44
WORK_OF_WHOLE = 4  # multiplications for each unknown over the sample's, which has no large separators: cloud
# The steps grow as a power of the unknowns.
LOCAL_POWER = 0.1  # if the sample shows no long-range coupling: the near fields
DIAMETER_POWER = 1 / 3  # cloud; at twice this, poisson100 would take low rank
SOFT_POWER = 2 / 3  # where the whole has softer modes than a part: at 0.4, elasticity would drop rows

# `plan` finds the size of compact panels from a first part, and from single panels spread over the rest: bench.cap.
LEAST_FIRST_PART = 10_000  # unknowns
FIRST_PART_SHARE = 16
SPREAD_PANELS = 200

# The exact factor.

EXACT_STEPS = {"single": 3, "double": 1}  # at 2, maxwell would be exact; at 4, aquifer would take low rank
NEGLIGIBLE_MULTIPLICATIONS = 1e9  # nobody waits for these: the public matrices
MULTIPLICATIONS_PER_ENTRY = 2000  # of the matrix, at least, where it is worth trying for that


# Low rank.


class LowRank(NamedTuple):
    """A low-rank factor at one tolerance, against the estimates of `planner.costs`."""

    entries: float
    multiplications: float
    real_steps: int  # aquifer and elasticity
    complex_steps: int  # maxwell and helmholtz, whose losses damp the modes that low rank gets wrong


LOW_RANK = {1e-3: LowRank(0.9, 1.1, 40, 6), 1e-4: LowRank(1.1, 1.35, 12, 4), 1e-5: LowRank(1.35, 1.7, 6, 3)}
LOW_RANK_SAVING = 0.8  # of the exact entries, at most, or it is not offered: maxwell, which is a little under
LOW_RANK_TAU = {"real": 1e-4, "complex": 1e-3}  # in compact panels: what elasticity32 and maxwell53 choose by time
LOW_RANK_WIDTH = 48  # of a panel; a smaller one gains nothing
LOW_RANK_HEIGHT = 600
LOW_RANK_NEAR_ROWS = 4  # times the width: about so many rows stay whole
LOW_RANK_MEAN_RANK = 2.0  # times the root of the width: that of the other rows
LOW_RANK_BASIS_WORK = 50  # times the cube of the width: the multiplications that find a panel's basis

# A coarse level: block and aquifer of bench.scale, and its four unstructured meshes.

COARSE_FROM = 20_000  # unknowns, under which any tree is quick
COARSE_STEPS = 25  # typically
COARSE_SHARE = 0.8  # of the time of a tree, which a typical coarse level may take if its sample is to be tried
COARSE_SAMPLE = 12_000  # unknowns; or so many entries, if that comes first
COARSE_SAMPLE_ENTRIES = 400_000
COARSE_SAMPLE_STEPS = 25  # at most. cloud, eddy_currents and plate take more
COARSE_GROWTH = 1.8  # the steps of the whole over those of the sample; or if that is more, the latter over
COARSE_EASY_STEPS = 5  # these: a block with a Poisson's ratio of 0.49 takes 20 and 107
COARSE_SIZE = 2.5  # numbers in the store, indices included, for each entry of the matrix and each triangle
ENTRY_COARSENED = 250  # the time of finding a coarse level, for each entry of the matrix
UNKNOWN_COARSENED = 3000  # and for each unknown: poisson of 125,000 is better off with rows dropped
COARSE_SAMPLE_TIME = 2e8
UNKNOWN_ORDERED = 3000  # the time of finding a tree, for each unknown
LEAST_COARSENING = 0.5  # of the unknowns, which a coarse matrix may have at most
MOST_PRODUCTS = 200  # multiplications for each entry of a block, in making it coarse
LARGEST_SHELL = 6  # times n^⅔: the unknowns at one distance from an end of a mesh. network has over 20
SEPARATOR_OVER_SHELL = 0.74  # a beam has about 0.9, a cube 0.65, and quadratic elements 0.5
TEST_PASSES = 8  # of Gauss-Seidel on random vectors, which then show the strong links
MODE_PASSES = 4  # and on the slow modes, which then vanish towards a fixed wall
STRONG_LINK = 0.3  # the squared distance to the nearest neighbour over that of the link: it joins an aggregate
MUTUAL_LINK = 0.55  # of that, which the link must have from its other end: without it, aquifer takes twice the steps
SMOOTHED_LINK = 0.17  # the same, for the links along which an aggregate's function spreads
UNRELATED = 0.6  # a squared distance that two components of a displacement hardly ever come within; 2 on average
NEAR_ENOUGH = 0.67  # the strength of a link that counts at any distance: beside a jump, no neighbour may be near
STRONG_ENTRY = 0.05  # of the largest in its row, where the modes are several
SPREAD = 0.7  # the share of its neighbours in an unknown's row of the prolongation
SMALL_SHARE = {"fine": 0.1, "coarse": 0.03}  # of a row of the prolongation: a smaller entry is dropped
LEAST_PULL = 0.3  # of the diagonal: weaker neighbours get less than that share
RIGID = 0.02  # |S v| over |S| |v| in a typical row, if v is a rigid motion

# Rows dropped along the tree.

LOOSE_TAU = 0.02  # cloud, poisson100
LOOSE_SHIFT = 0.045  # imaginary, for waves with losses: helmholtz
LOOSE_SHARE = 0.35  # of the time of the best counted candidate, which trying this one may take: cloud, poisson100
LOOSE_EASY_STEPS = 6  # on the sample, under which the steps hardly grow: at 10, elasticity and room would drop rows
LOOSE_MARGIN = 1.5  # on the steps that the sample foretells: cloud, poisson100
LOOSE_LEAST_FILL = 2, 15  # entries, for each of the matrix's and for each unknown

# Rows dropped from compact panels, or entry by entry.

LOOSEST_TAU = 0.1  # serves sphere8 and dish7; dish3fine and aircraft need less
DEGREE_TAU = 0.01  # network
WEAK_DIAGONAL_STRICTNESS = 0.1  # of the tolerance and of the probe's bound, as such a matrix is indefinite
MOST_TRIALS = 12
# A small probe falls in proportion to τ, and a large one faster. So one step aims a little under a good probe, and
# takes τ to between these shares of what it was.
TIGHTENING_AIM = 0.9
LEAST_TIGHTENING = 0.7
MOST_TIGHTENING = {"sample": 1 / 4, "whole": 1 / 10}
LEAST_TAU = 1e-6  # under which nothing is dropped
DEGREE_REVISIONS = 2
DEGREE_LOOSENING = 4  # of τ, where the factor outgrows its plan
# For waves in a volume only a nearly exact factor is stable, at many times the matrix's entries. If the matrix has
# losses, a little more of them makes a sparse factor stable, for some more steps: helmholtz, dissected.
DEAR_FILL = 15
SHIFTED_TAU = 0.04
FIRST_SHIFT = 0.02
SHIFT_GROWTH = 1.5
LAST_SHIFT = 0.2
UNSTABLE_PROBE = 1  # of a shifted factor, which more shift will cure

# The other remedies.

DOUBLE_PRECISION_TAU = 1e-3  # under a caller's tolerance this small, rounding may be what spoils the factor
DEFINITE_SHIFT_GROWTH = 4  # from τ / 2, until no pivot is negative: nearly incompressible elasticity
LARGEST_DEFINITE_SHIFT = 10
INVERSE_SPARSE = 1.0  # couplings no larger than the pivot blocks: a strong diagonal, as no case in bench/ has
INVERSE_WORSE_PROBE = 1.1  # than the Schur form's, at most, unless it is under a quarter of a good one
INVERSE_SAMPLE_LEVELS = 4  # at least, to show how far Γ′ reaches

# Which panels a matrix gets.

NEAR_FIELD_ROW = 80  # entries, if it is complex or has coordinates; half as many if both. sphere8 has 160, maxwell 16
NEAR_FIELD_ENTRIES = 500_000  # under which a tree takes no time to find
NEAR_FIELD_TAU = 0.004  # no near field in free space has needed less: aircraft takes 0.025
# The separator that is worth factoring where the graph has no geometry, as that of network. Without a dominant
# diagonal, an incomplete factor may fill in completely, one entry at a time.
DOMINANT_SEPARATOR = 3000
WEAK_SEPARATOR = 25_000
NEARLY_EXACT_TAU = 1e-4  # under which panels of one unknown would be slower than any separator
DOMINANT_ROW = 2.05  # a row's weight over its diagonal: poisson has 2
MINIMUM_FILL_ROW = 400  # entries: only then can rows with one pattern fill a panel, as in dish3fine and aircraft
MINIMUM_FILL_WIN = 0.2  # of a dissection's multiplications, whose compact panels lose more rows to dropping: the same
ROOT_OF_ROW = 3.2  # of its entries, for each 16 columns of a compact panel: sphere8 gets 64
WIDEST_COMPACT_PANEL = 128  # aircraft
NARROWEST_COMPACT_PANEL = 32  # under which BLAS-3 gains little
COMPACT_FILL = 2.5  # times the matrix's entries, by which its levels are cut: sphere8
CORE_VERTICES = 256  # the busiest of network, which fill in completely
CORE_WIDTH = 64  # and so go in wide panels
BUNDLE_EDGES = 2**13  # of the other vertices, in one compiled call
HUB_ENTRIES = 20  # times the root of n, and times the median row: an unknown with more goes last
LEAST_LEVEL_BYTES = 2**20  # under which a commit costs more than a level's arithmetic
SEVERAL_LEVELS = 6  # if the factor has the bytes for them: enough for two halves and their separator

# Nested dissection. Set by the exact entries of the meshes of bench.general, beside those of METIS.

UNCUT_PART = 800  # vertices, which minimum fill orders without a further cut
HEAVIER_HALF = 0.6  # the larger half's share of a part
HEAVIER_HALF_AT_TOP = 0.53  # less at the first cut, as its halves are applied side by side
# A ring that is within RING_AS_GOOD of the multilevel cut is trusted in the parts too, unless its dense factor takes
# more than RING_CHEAP multiplications for each edge.
RING_AS_GOOD = 1.1
RING_CHEAP = 1000
# Where the graph does not fit: helmholtz and maxwell of bench.scale, beside their orders in memory.
CLUSTER_VERTICES = 64
BAND_LAYERS = 3  # of clusters, on each side of those that separate
THICKEST_BAND = 0.4  # of a part

# The strongest entries of each row, which order compact panels and find a matching: the public matrices.

# A small matrix keeps about STRONGEST_ENTRIES in all, which cost nothing. A large one keeps few, for the cap's sake.
STRONGEST_ENTRIES = 200_000
LEAST_STRONGEST = 8
MOST_STRONGEST = 128

# Compact panels by minimum fill: dish3fine and aircraft.

MOST_TWIN_SETS = 1024  # the graph is dense in memory; and with more sets than this, separators are thin anyway
TWIN_PADDING = 0.2  # the share of zeros that a panel may take in by joining two sets
NEARLY_FULL_PANEL = 0.75  # of a panel's width: a chain of sets that has so many unknowns takes in no further one

# Compact panels by dissection: sphere8 and dish28.

LEAF_PANELS = 16  # dissecting a smaller part saves less than its ragged panels cost
THICKEST_SEPARATOR = 0.25  # of a part: a separator that takes more does not pay
SEPARATOR_PANELS = 32  # a large separator is cut into about so many panels, if they are then wider than the usual
LEVELS_FOR_SEPARATOR = 4  # with so many levels, the first separator gets one however small it is

# Unknowns with one pattern as one vertex: elasticity and rubber.

TWIN_VERTEX_ROW = 12  # entries a row: shorter rows have no twins worth a pass
TWIN_VERTEX_SHARE = 0.8  # of the vertices, which joining twins must leave at most

# Scaling and matching: stokes, control, darcy and west0479.

WEAK_DIAGONAL = 10  # a diagonal is weak if scaling it to one leaves a larger entry than this
EQUILIBRATION_PASSES = 12  # each reads the matrix, and takes about the square root of what is left of the imbalance
EQUILIBRATED = 2  # the factor from one within which every line's largest entry ends them sooner
BADLY_SCALED = 1e4  # the largest scale over the smallest
BALANCING_PASSES = 24
BALANCED = 1.25  # the factor from one within which every step ends them sooner
HARMLESS_ENTRY = 0.01  # an entry this small beside its pivot needs no balancing
GREEDY_PAIRS_FROM = 5000  # unknowns, under which the best matching takes no time
UNPAIRED_SHARE = 0.02  # the share of weak pivots that may be left to the pivoting

# Panels and bundles along the tree: the time of plate and control, and the entries of all the meshes.

# The zeros that a supernode takes in to join its parent's: a few in any case, and else a share of its entries.
SUPERNODE_FREE_ZEROS = 16
SUPERNODE_ZEROS_SHARE = 0.06
# The widths of panels, by the height of their supernode: D⁻¹ is stored whole, and must not weigh.
PANEL_WIDTHS = 16, 32, 64, 128, 256
PANEL_HEIGHTS = 100, 300, 1000, 5000
BUNDLE_ENTRIES = 2**18  # the most that a bundle is planned with. More would add a tenth to the store of maxwell
LEAST_JOB = 1 / 32  # of a bundle: anything smaller shares a job with its neighbours
BUNDLED_WIDTH = 64  # a wider panel is a job of its own

# The inverse form: Table I.

DROPPED_ON_THE_WAY = 0.5  # of τ2: what is dropped inside Σ R adds up, so it must be less than what is dropped from it

# Deferred unknowns: mhd1280a, and the singular matrices of the gallery.

LEAST_DELAYS = 2  # unknowns that a supernode takes in from its children,
ROWS_FOR_DELAY = 2  # and one more for so many of its rows: graphene, and the matrices of bench.pivots
WIDEST_DEFERRED_BLOCK = 512  # columns of a dense block of deferred unknowns
KAPPA_GROWTH = 100  # the factor by which κ grows in each round of them

# The basis of a low-rank panel: elasticity32, maxwell53 and aquifer45.

BASIS_ROWS = 3  # times the width: the rows from which the basis is found
RANKS = 1 / 16, 1 / 8, 1 / 4, 1 / 2  # of the width
BASIS_POWER_STEPS = 2  # of subspace iteration, for each band of the basis

# The course of a probe: the predicted steps of poisson, aquifer, elasticity and waveguide with rows dropped.

BRISK_STEP = 0.3  # a step that leaves less of the residual shows no slow mode yet
HIDDEN_MODE = 0.03  # of a random vector's usual part along one mode: under that residual, none is left to hide
MOST_PROBE_STEPS = 60
MOST_CG_PROBE_STEPS = 200
CG_UNDER_WAY = 1e-2  # of the first residual. Before that, eddy_currents foretold 79 steps, and took over 300
SPEEDUP_AFTER = 3  # times the steps taken: beyond that, those left count only as their square root

# The quick test for an indefinite matrix: helmholtz without losses, and room.

SMOOTHING_STEPS = 6

# Stopping an attempt early: eddy_currents in single precision.

# An attempt is hopeless once one job has more wrong pivots than FEW_WRONG_PIVOTS, and one in WRONG_ONE_IN
# of its unknowns; or defers more than MOST_DEFERRED, and one in DEFERRED_ONE_IN.
FEW_WRONG_PIVOTS = 8  # the rigid motions of a body, and a few more
WRONG_ONE_IN = 100
MOST_DEFERRED = 128  # a whole separator of ordinary width may be
DEFERRED_ONE_IN = 4

# Packed rows: the steps of the five near fields, and of the low-rank cases.

# What rounding may lose, as a share of τ: in a row of a coupling, and in a row of a pivot block.
PACKING_LOSS = {"rows": (0.3, 0.1), "low rank": (0.1, 0.03)}
