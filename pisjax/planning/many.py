from pisjax.planning.scenarios import plan_scenarios as plan_each  # noqa: F401
