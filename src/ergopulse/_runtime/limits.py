"""The stated limits on input (docs/limits.md), and what this machine can hold."""

from ergopulse._runtime.machine import memory_bytes as memory_bytes
from ergopulse._runtime.machine import trajectory_bytes as trajectory_bytes
from ergopulse._runtime.machine import usable_cores as usable_cores

PROBLEM_FILE_BYTES = 2**20
PULSE_FILE_BYTES = 2**27
EXPRESSION_CHARACTERS = 200
STEPS = 1_000_000
OPERATOR_CHARACTERS = 10_000
EXPRESSION_DEPTH = 30
# Of one operator as written, once its brackets are multiplied out.
WRITTEN_PRODUCTS = 10_000
FACTORS = 32
# Of one operator, once its sums over distinct members are expanded too.
PRODUCTS = 200_000
CELLS = 10**18
# An exact representation has constants as large as the count, whose round-off would then show.
CELLS_IF_EXACT = 10**9
CUMULANT_ORDER = 8
DISTINCT_MEMBERS = 1000
LISTED_MEMBERS = 1_000_000
# Of a subsystem: the numbers that its state may take, and its states where it is a dense matrix.
SUBSYSTEM_ENTRIES = 2**25
SUBSYSTEM_STATES = 4096
# Of a subsystem on which the best unitary or measurement is sought.
SEARCHED_STATES = 8
MAGIC_QUBITS = 10
WORK_MOMENT = 12
STARTING_LEVELS = 256
START_ROWS = 512
FORMULA_NODES = 10_000
QUDIT_LEVELS = 100
LEVELS = 2000
ITERATIONS = 10_000_000
STARTS = 1000
SWEEP_POINTS = 100_000
TIMES = 100_000
STAGES = 200
EVENTS = 1000
# Of all events in one pass.
OCCURRENCES = 100_000
KRAUS_OPERATORS = 256
PASSES = 10**9
SPECTRUM_ROWS = 1_000_000
FREE_NUMBERS = 200
PARAMETERS = 1000
ROBUST_COMBINATIONS = 256
ENSEMBLE_MEMBERS = 20_000
EXPORT_SAMPLES = 1_000_000
BANDWIDTH_BASIS_ENTRIES = 20_000_000
# Of an uneven grid's steps, each with the earlier ones that a step response spans.
FILTER_PAIRS = 100_000_000
MAGNITUDE = 1e30
# A term on several of 1e18 members counts even at a strength of this order.
WEAKEST = 1e-130
# ∫‖A‖dt: the work of a propagation grows with it, whatever the grid.
TOTAL_PHASE = 1e7
