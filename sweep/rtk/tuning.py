"""The tuned constants of the RTK filter, each with its source or reason.

A value comes from a paper only where its comment cites one. The constants of fix validation were
chosen by trial on simulated low-cost pairs with faults, as in `benchmarks.rtk_campaign`. The others
were chosen by judgement, for the reasons given, while the real pairs of `benchmarks.rtk` were in
view. None is known to be optimal, and `benchmarks.rtk_tuning` shows how much they matter.

Code reads them as `tuning.NAME` at the time of the call, so that a benchmark can vary them. Kernels
take them as arguments, because numba would freeze a global into its cached code.
"""

# Pairing the epochs and choosing the signals

# Time tags this close are of one epoch, since receivers' clocks are off by some milliseconds.
SAME_EPOCH_S = 0.025
# By default a base epoch serves for this long, which is the usual interval of reference stations.
DEFAULT_MAX_AGE_S = 30.0
# A longer interval of the base counts as usual if it comes again within this many intervals.
INTERVAL_REPEATS_WITHIN = 3
# A base epoch should give one difference more than a position needs, as the mask may take one.
ENOUGH_BASE_DIFFERENCES = 4
# By default each system is solved on two frequencies, which is enough to separate the ionosphere.
SIGNALS_PER_SYSTEM = 2
# A preferred signal gives way to another one that has this many times its observations.
SIGNAL_PREFERENCE = 2

# Linearising and weighting the observations

# The linearisation point is good enough once the codes move it by less than this.
LINEARISATION_TOLERANCE_M = 5.0
# The search for that point gives up after this many steps, or this far from the base.
MAX_LINEARISATION_STEPS = 8
MAX_BASELINE_M = 1e6
# The satellites give no position if an eigenvalue of the unweighted normal matrix is below this.
MIN_GEOMETRY_EIGENVALUE = 1e-4
# The last position has this variance, so it decides only what the sound codes leave open.
LAST_POSITION_VARIANCE_M2 = 100.0**2
# An observation is left out by adding this variance, which keeps the shapes of the matrices.
EXCLUDED_VARIANCE_M2 = 1e6
# Differencing leaves this much of a satellite's clock for each second by which the base is older.
CLOCK_DRIFT_M_S = 0.0015

# The atmosphere

# Up to this length the delays differ by about a centimetre, and are not estimated.
SHORT_BASELINE_M = 10_000.0
# They then count as noise of 0.5 mm/km at the zenith, half of a `Model`'s default ionosphere.
SHORT_BASELINE_NOISE = 0.5e-6
# These correlation times are round figures. The ionosphere changes faster than the troposphere.
IONOSPHERE_TIME_S = 1800.0
TROPOSPHERE_TIME_S = 7200.0
# These sigmas are beyond any real difference, so they stand for a delay that floats.
FLOAT_IONOSPHERE_M = 10.0
FLOAT_TROPOSPHERE_M = 0.5
# A quiet ionosphere is taken to have this share of the usual gradient.
QUIET_IONOSPHERE_SHARE = 0.25

# The Kalman filter

# A new position, velocity or ambiguity has this variance, far above the error of a code.
INITIAL_VARIANCE_M2 = 100.0**2
# A predicted position with more variance than this is replaced, before rounding spoils the update.
MAX_PREDICTED_VARIANCE_M2 = 1000.0**2
# Ambiguities walk by 0.006 cycles in an hour, so that their variance never falls to zero.
AMBIGUITY_WALK_CYCLES2_S = 1e-8
# After so long without data, too much may have slipped at once for the tests to sort it out.
LONGEST_GAP_S = 120.0

# Adaptive and robust weighting

# These are c0 and c1 of the IGG III scheme in Wang et al. (2023), eq. 22.
IGG_C0 = 1.0
IGG_C1 = 2.5
# A rejected value keeps this weight, as in the text after their eq. 23.
IGG_MIN_WEIGHT = 1e-5
# This share of the nominal noise keeps the estimate positive definite when the window is short.
ADAPTIVE_NOMINAL_SHARE = 0.05
# Unbounded, Wang's eq. 20 takes a position error for noise, which lets it grow to kilometres.
ADAPTIVE_MAX_INFLATION = 100.0
# Without those two bounds, this share only keeps the matrix regular in floating point.
ADAPTIVE_ROUNDING_SHARE = 1e-6

# Multipath

# This share of a phase's variance is taken to last, and so to act as a bias in its ambiguity.
LASTING_PHASE_SHARE = 0.5
# Multipath lasts about this long, and so do held integers. It was chosen with fix validation.
MULTIPATH_TIME_S = 60.0
# The noise of the codes and of the innovations is averaged over a minute of data at 1 Hz.
NOISE_MEMORY_EPOCHS = 60
# This bound on the code's correlation between epochs limits its inflation to 39 times.
CODE_MAX_CORRELATION = 0.95
# The code's variance factor has this floor, since a few residuals may be small by chance.
CODE_MIN_VARIANCE_FACTOR = 0.1
# An epoch counts as at most this many times the variance so far, as outliers are left to DIA.
CODE_MAX_RISE = 5.0
# The assumed variance counts as this many residuals, which steadies the first epochs.
CODE_PRIOR_WEIGHT = 1.0
# DIA assumes this many times the measured variance of the innovations, against false alarms.
INNOVATION_MARGIN = 1.5
# It never assumes less than this share of the nominal variance.
INNOVATION_MIN_VARIANCE_FACTOR = 0.2
# An epoch counts as at most this many times the nominal variance, so that a fault is not noise.
INNOVATION_MAX_STATISTIC = 3.0

# The test for slow drifts

# A phase's w-statistic is averaged over this time. A longer one would name the drift later.
DRIFT_WINDOW_S = 5.0
# The noise of w is measured over a far longer time, and over at least this many epochs.
DRIFT_MEMORY_S = 120.0
DRIFT_MIN_MEMORY_EPOCHS = 20
# Against false alarms, the variance of the mean gets this margin and this floor.
DRIFT_MARGIN = 1.5
DRIFT_MIN_VARIANCE = 0.1
# An epoch counts as at most this many times the variance so far, so that a fault is not noise.
DRIFT_MAX_RISE = 4.0
# Channels or satellites whose squared statistics are this close explain a drift about equally well.
DRIFT_RIVAL_MARGIN = 4.0

# Cycle slips. A cost is −2 ln of a likelihood, so a cost c stands for odds of exp(c / 2).

# One more slip is taken to be 7 times less likely.
SLIP_COST = 4.0
# A jump of any size is taken to be 90 times less likely than one of whole cycles.
FRACTIONAL_SLIP_COST = 9.0
# Another explanation is a rival unless it is 7 times less likely.
SLIP_RIVAL_MARGIN = 3.9
# Among rivals, a repair needs odds of 1,000 to 1.
SLIP_REPAIR_MARGIN = 13.8
# A smaller jump is more likely an outlier. The limit is well below a slip of half a cycle.
SMALLEST_SLIP_CYCLES = 0.35
# The search returns this many candidates, since the one with the fewest slips may not fit best.
SLIP_CANDIDATES = 30
# Where whole cycles fit, the search is short, so it gives up after this many steps.
SLIP_SEARCH_STEPS = 20_000
# A predicted position with less variance than this, 10 cm squared, adds to the tests' redundancy.
KNOWN_POSITION_VARIANCE_M2 = 0.01

# Attempts to fix

# An integer search gives up after this many steps, which bounds the time of an epoch.
MAX_SEARCH_STEPS = 300_000
# The detectors' critical value is simulated to this precision, as each epoch needs its own.
DETECTOR_PRECISION = 0.01
# The ratio's threshold for a failure rate is simulated until about this many failures are seen.
THRESHOLD_FAILURES = 30
# Below this success rate the default odds are hardly ever met, so the search is spared.
MIN_SUCCESS_RATE = 0.5
# Lower odds are met by wrong integers too often, and so they need this success rate.
MIN_SUCCESS_RATE_AT_LOWER_ODDS = 0.8
# Subsets and very small sets need this rate, since wrong integers fit them easily too.
HIGH_SUCCESS_RATE = 0.99
# A fix needs one ambiguity, and one difference between satellites, more than a position does.
MIN_AMBIGUITIES = 4
MIN_SATELLITE_DIFFERENCES = 4
# A subset needs another one, because it is picked after the whole set has failed.
MIN_SUBSET_AMBIGUITIES = 5
# At most this many satellites are left float, as each further attempt may pass by chance.
MAX_FLOAT_SATELLITES = 3
# A bias of this variance takes a phase out of a fix. A far larger one would lose digits.
PHASE_BIAS_VARIANCE_M2 = 1.0
# This sigma lets an epoch's phases pull an ambiguity off a held integer that no longer fits.
HELD_SIGMA_CYCLES = 0.1

# Fix validation

# New integers need odds of one over this rate, unless the settings give another one.
DEFAULT_FAILURE_RATE = 0.001
# Those odds are multiplied for each satellite left float, for a phase that has drifted or not
# fitted a fix, and for a phase that has jumped by part of a cycle.
ODDS_PER_FLOAT_SATELLITE = 3.0
ODDS_WITH_SUSPECT = 100.0
ODDS_WITH_FRACTIONAL_JUMP = 1e4
# Code errors last, so their variance rests on few independent values however long it is measured.
CODE_DEGREES_OF_FREEDOM = 2
# A fix counts as wrong beyond this distance, which is about half a wavelength.
WRONG_FIX_M = 0.1
# This many standard deviations of the position, at the phases' measured noise, must be within it.
FIX_MARGIN_SIGMAS = 2.0
# The phases' variance factor is averaged over this many fixes, and has this floor.
PHASE_MEMORY_FIXES = 60
PHASE_MIN_VARIANCE_FACTOR = 0.1
# A phase counts as at most this many times that factor, which is two standard deviations.
PHASE_MAX_RISE = 4.0
# Small residuals say little about estimated delays, which go into the position, so then the floor
# is higher.
PHASE_MIN_VARIANCE_FACTOR_WITH_DELAYS = 0.5
# A phase with less than this share of its weight in the residuals is not checked by the others.
MIN_REDUNDANCY_NUMBER = 1e-6
