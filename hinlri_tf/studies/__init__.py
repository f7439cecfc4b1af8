"""The paper's experiments, this package's own checks, and the benchmark. One file each."""

# Each is a module with a function `run(context) -> Result`.
PAPER = (
    "convergence",
    "resolution",
    "defects",
    "ablation",
    "latent",
    "surrogates",
    "transfer",
    "long_time",
    "cost",
)
OWN = ("corrector", "robustness", "tolerance")
NAMES = (*PAPER, *OWN)
