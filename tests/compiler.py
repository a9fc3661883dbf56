"""XLA's flags for the tests, which compile much and run little. Run it to print them."""

import os
from importlib import metadata

from tests.marks import IS_FULL

FLAGS = f"{os.environ.get('XLA_FLAGS', '')} --xla_backend_optimization_level={int(IS_FULL)}".strip()
if metadata.version("jaxlib").startswith("0.10."):
    FLAGS += " --xla_cpu_use_fusion_emitters=false"
    FLAGS += " --xla_cpu_parallel_codegen_split_count=1"  # the workers keep the cores busy

if __name__ == "__main__":
    print(FLAGS)
