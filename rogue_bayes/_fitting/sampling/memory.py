"""Whether a fit will fit in memory, decided before anything large is made.

Two amounts matter. The memory that a fit uses is estimated by `needed`. If that is more than is `available`,
fewer draws are stored, or the fit is refused.

nutpie also reserves room for its record of every draw that a chain might make, and never touches most of it.
That can be a hundred times what the fit uses, and the process aborts if the system refuses it. So where it is
more than is `reservable`, the record goes to disk.

All sizes are in bytes. A series is one participant's outcomes under one arm.
"""

import contextlib
import math
import sys
from dataclasses import dataclass, replace
from pathlib import Path

import psutil

from rogue_bayes._core.errors import InputError
from rogue_bayes._core.findings import Finding
from rogue_bayes._fitting.sampling.chains import SamplerOptions
from rogue_bayes._model.setup import Setup
from rogue_bayes._wording import sampling as words

# For each chain. With fewer, chance alone puts some R-hat of a large fit above the limit.
LEAST_STORED_DRAWS = 500

# Measured with benchmarks/scaling.py.
WHATEVER_THE_SIZE = 350e6  # compiling, and the blocks that later steps work in
FOR_A_ROW = 250
FOR_A_ROW_AND_TERM = 40
FOR_A_SERIES_AND_CHAIN = 3000  # the sampler's trajectory, and the compiled density's workspace
FOR_A_SERIES_AND_SUM = 1300  # one of the sums that `_kernels/tables.py` tabulates
ADDRESSES_FOR_A_CHAIN = 300e6  # its threads' stacks and heaps, which count only against a limit on addresses

SINGLE, DOUBLE = 4, 8  # the size of a number in each precision
RESERVED_VECTORS = 10  # nutpie's reservation for each draw, in vectors as long as the sampler's point
NEVER_OVERCOMMIT = "2"  # Linux's setting under which it grants only what it could supply


@dataclass(frozen=True)
class MemoryPlan:
    """How a fit is to stay within memory.

    Attributes:
        options: The run that was asked for, with fewer of its draws stored if need be.
        notes: One that says so, or none.
        spare: What nutpie may reserve, beyond what the fit uses.
    """

    options: SamplerOptions
    notes: list[Finding]
    spare: float

    def statistics_on_disk(self, point_size: int, longest: int) -> bool:
        """Whether nutpie would reserve too much for chains that may make `longest` draws after tuning."""
        for_a_draw = RESERVED_VECTORS * DOUBLE * point_size
        return self.options.chains * for_a_draw * (self.options.tune + longest) > self.spare


def plan_memory(setup: Setup, asked: SamplerOptions, collapsed: bool) -> MemoryPlan:
    """Thin the run as little as makes it fit, or refuse it with an `InputError`.

    `collapsed` says whether the likelihood has most personal parameters integrated out.
    """
    free = available(asked.chains)
    needs = {options: needed(setup, options, collapsed) for options in _ever_thinner(asked)}
    for options, need in needs.items():
        if need <= free:
            notes = []
            if options != asked:
                notes.append(words.fewer_draws_stored(needs[asked], free, options.draws, options.thin))
            return MemoryPlan(options, notes, spare=reservable(options.chains) - need)

    thinnest = list(needs)[-1]
    raise InputError(
        f"This fit needs about {words.gigabytes(needs[thinnest])} more memory, even if it stores only "
        f"{thinnest.draws:,} draws a chain, and {words.gigabytes(free)} is free. Close other programs, raise "
        "the memory limit or use a larger machine. Or fit a random sample of the participants: the need "
        "grows in step with their number."
    )


def _ever_thinner(asked: SamplerOptions) -> list[SamplerOptions]:
    """The run as asked, and then with a half, a third and so on of its draws stored."""
    most_thinning = max(1, asked.draws // LEAST_STORED_DRAWS)
    return [
        replace(asked, draws=math.ceil(asked.draws / factor), thin=asked.thin * factor)
        for factor in range(1, most_thinning + 1)
    ]


def needed(setup: Setup, options: SamplerOptions, collapsed: bool) -> float:
    """What a fit and its outputs add to this process at their peak."""
    log = setup.log
    terms = len(setup.terms)
    for_rows = log.played.size * (FOR_A_ROW + FOR_A_ROW_AND_TERM * terms)

    for_a_series = options.chains * FOR_A_SERIES_AND_CHAIN
    if collapsed:
        tabulated_sums = 7 + 2 * terms
        for_a_series += FOR_A_SERIES_AND_SUM * tabulated_sums
    for_a_series += options.chains * options.draws * _size_of_a_draw(setup, collapsed)

    series = len(log.participants) * len(log.arms)
    return WHATEVER_THE_SIZE + for_rows + series * for_a_series


def _size_of_a_draw(setup: Setup, collapsed: bool) -> int:
    """One series' parameters are held twice: as the chains draw them, and as the posterior stores them."""
    drawn = 1 if collapsed else 4  # A alone, or with the resting state, the start and S
    stored = 6  # those that every family has
    size = SINGLE * (drawn + stored)
    if setup.family.has_sigma:
        size += SINGLE + SINGLE
    if setup.family.two_part:
        size += SINGLE + DOUBLE  # the hurdle's level is stored in double precision
    return size


def available(chains: int) -> float:
    """What the machine, a container's limit and this process's own limits all leave."""
    on_machine = float(psutil.virtual_memory().available)
    tightest = min([on_machine, *_left_in_containers(), *_left_under_process_limits(chains)])
    return max(tightest, 0.0)


def reservable(chains: int) -> float:
    """What the chains may ask for, if they never touch it."""
    on_machine = float(psutil.virtual_memory().available)
    if _system_overcommits():
        # Each request is judged by itself, and nutpie makes one for each vector of each chain.
        on_machine *= chains * RESERVED_VECTORS
    return min([on_machine, *_left_under_process_limits(chains)])


def _system_overcommits() -> bool:
    """Whether the system grants more memory in all than it has, trusting that not all will be used."""
    try:
        return Path("/proc/sys/vm/overcommit_memory").read_text().strip() != NEVER_OVERCOMMIT
    except OSError:
        return sys.platform != "win32"


def _left_under_process_limits(chains: int) -> list[float]:
    """What is left under each of `ulimit -v` and `ulimit -d` that is set. Only Linux enforces them."""
    left = []
    if sys.platform == "linux":
        import resource

        used = psutil.Process().memory_info()
        taken_by_kind = {
            resource.RLIMIT_AS: used.vms + chains * ADDRESSES_FOR_A_CHAIN,
            resource.RLIMIT_DATA: used.data,
        }
        for kind, taken in taken_by_kind.items():
            limit, _ = resource.getrlimit(kind)
            if limit != resource.RLIM_INFINITY:
                left.append(limit - taken)
    return left


def _left_in_containers(
    root: Path = Path("/sys/fs/cgroup"), membership: Path = Path("/proc/self/cgroup")
) -> list[float]:
    """What is left under each Linux control group that holds this process, as Docker and Slurm set them.

    Cached files are not counted as taken, since the system gives their room up on demand.
    """
    groups = [root, root / "memory"]
    with contextlib.suppress(OSError):
        for line in membership.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            innermost = Path(path.lstrip("/"))
            groups += [root / controllers / group for group in [innermost, *innermost.parents]]

    # The file with the limit, and the line of memory.stat with the use, in cgroup versions 2 and 1.
    versions = [("memory.max", "anon"), ("memory.limit_in_bytes", "total_rss")]
    left = []
    for group in groups:
        for limit_file, taken in versions:
            with contextlib.suppress(OSError, ValueError, KeyError):  # no such group, or no limit
                usage = dict(line.split() for line in (group / "memory.stat").read_text().splitlines())
                left.append(float((group / limit_file).read_text()) - float(usage[taken]))
    return left
