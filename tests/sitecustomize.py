"""Python runs this at start-up, which carries a seed shift into workers, commands and notebook kernels."""

import seed_shift

if seed_shift.shift():
    seed_shift.install()
