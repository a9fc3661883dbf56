import os

import jax
from hypothesis import settings

# The commands must leave the user's cache alone, and share what this process has compiled.
os.environ["JAX_COMPILATION_CACHE_DIR"] = ""
if jax.__version__.startswith("0.10."):
    # The tests' time is compilation, which this version's older code generator halves. The run on
    # the newest JAX in .ci/run covers the default one.
    flags = os.environ.get("XLA_FLAGS", "")
    os.environ["XLA_FLAGS"] = f"{flags} --xla_cpu_use_fusion_emitters=false".strip()

jax.config.update("jax_enable_x64", True)
jax.config.update("jax_numpy_rank_promotion", "raise")

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")
