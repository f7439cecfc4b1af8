"""The paper's experiments, this package's own checks, and the benchmark. One file each."""

# The folder of each study, which is a module with a function `run(context) -> Result`.
NAMES = {
    "convergence": "paper",
    "resolution": "paper",
    "defects": "paper",
    "paper_model": "paper",
    "ablation": "paper",
    "latent": "paper",
    "surrogates": "paper",
    "transfer": "paper",
    "long_time": "paper",
    "cost": "paper",
    "corrector": "checks",
    "typed_training": "checks",
    "robustness": "checks",
    "tolerance": "checks",
    "grid_error": "checks",
    "planner": "checks",
    "generated": "checks",
    "states": "checks",
    "observed": "checks",
}
