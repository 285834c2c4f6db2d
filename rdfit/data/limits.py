"""Sizes far above any real study, beyond which rdfit refuses at once."""

MAX_FILE_BYTES = 500 * 2**20
MAX_OCCASIONS = 2_000
MAX_STEPS = 100_000  # in all the intervals, where a rate changes from step to step
MAX_CELLS = 500_000_000  # rows times occasions
MAX_COEFFICIENTS = 1_000
MAX_CLASSES = 10
MAX_FORMULA_LENGTH = 2_000
MAX_MODELS = 20_000  # the subsets of one formula, or the combinations that a search keeps
MAX_STATES = 20  # that data record
MAX_HIDDEN_STATES = 500  # of a model, over all its axes
MAX_NODES = 8000  # for all the effects on the animal together
MAX_ANIMAL_EFFECTS = 3
MAX_HERMITE = 200  # nodes of Gauss and Hermite's rule, beyond which its weights underflow
MAX_TRAPS = 20_000
MAX_MASK_POINTS = 250_000  # around one grid
MAX_SPATIAL_CELLS = 60_000_000  # numbers in any one of a spatial likelihood's tables
LARGEST_NUMBER = 1e15  # of animals in a row, or for a time; beyond it, whole numbers are not exact
MAX_SHARES = 50  # levels of a factor with gaps
MAX_COMPLETIONS = 5000  # combinations of the values that one animal lacks
