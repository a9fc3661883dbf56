"""Every quantity of the table reaches every door, and none is dropped on the way."""

import dataclasses
import inspect
import json
import pathlib
import pickle

import numpy as np
import pytest

import pisjax as pj
from pisjax._support.messages import flag_of, with_flags
from pisjax.model import fields
from pisjax.model.system import Input, values_of
from pisjax.planning import studies

INPUTS = [*fields.SYSTEM, *fields.GOALS]
BASE = {"demand_a": 3.0, "demand_b": 2.0}
PLAN = BASE | {"max_loss": 0.25}


def example(field):
    """Values that no default has, with what they need beside them."""
    value = next(x for x in (1.75, 0.75) if field.rule.holds(x))
    base = BASE if field in fields.SYSTEM else PLAN
    if field.record == "Uncertainty":
        base = base | {"confidence": 0.9, "demand_a_stderr": 0.125}
    return base | {field.name: value}


def as_flags(values):
    return " ".join(f"{flag_of(name)} {value}" for name, value in values.items())


@pytest.mark.parametrize("record", sorted({field.record for field in fields.FIELDS.values()}))
def test_the_classes_have_the_tables_fields_and_no_other(record):
    kind, keywords = getattr(pj, record), {field.keyword for field in fields.of_record(record)}
    keywords |= {field.keyword for field in fields.BY_TYPE if field.record == record}
    for names in ([x.name for x in dataclasses.fields(kind)], inspect.signature(kind).parameters):
        assert {name for name in names if not name.startswith("_")} == keywords
    assert all(keyword in kind.__doc__ for keyword in keywords)


class Arrived(Exception):
    """Carries what the library was given, so that nothing need be compiled."""


def arrived(pisjax, line):
    with pytest.raises(Arrived) as caught:
        pisjax(line)
    return {name: np.ravel(x).tolist() for name, x in caught.value.args[0].items()}


@pytest.fixture
def stopped(monkeypatch):
    def stop(*arguments, **keywords):
        given = (x for x in (*arguments, *keywords.values()) if isinstance(x, Input))
        raise Arrived(values_of(*given))

    def stop_sweep(job, axes, *_):
        raise Arrived(job.fixed | axes)

    for name in ("simulate", "tradeoff", "sensitivities", "solver.assessment.assess"):
        monkeypatch.setattr(f"pisjax.{name}", stop)
    monkeypatch.setattr(studies, "optimize", stop)
    monkeypatch.setattr("pisjax.planning.sweeps.run.compute", stop_sweep)


@pytest.mark.parametrize("field", INPUTS, ids=lambda field: field.name)
def test_an_input_arrives_as_a_flag_a_column_and_an_axis(pisjax, stopped, field):
    values = example(field)
    value = values[field.name]
    commands = ["solve", "simulate"] * (field in fields.SYSTEM)
    commands += ["optimize", "tradeoff", "sensitivities"] * (field in fields.PLAN_INPUTS)
    for command in commands:
        own = values if command in ("solve", "simulate") else PLAN | values
        pathlib.Path("row.csv").write_text(f"{','.join(own)}\n{','.join(map(str, own.values()))}\n")
        for source in (as_flags(own), "row.csv"):
            assert arrived(pisjax, f"{command} {source}")[field.name] == [value]
    swept = arrived(pisjax, f"sweep {as_flags(values | {field.name: f'{value},{value}'})}")
    assert swept[field.name] == [value, value]


@pytest.mark.parametrize("field", fields.SYSTEM, ids=lambda field: field.name)
def test_a_field_of_the_system_reaches_a_sweeps_solver(field):
    from pisjax.planning.sweeps.job import Job

    job = Job({}, pj.PA(), (), (), ())
    assert values_of(job.system_at(example(field)))[field.name] == example(field)[field.name]


@pytest.mark.parametrize("field", fields.PLAN_INPUTS, ids=lambda field: field.name)
def test_an_input_is_in_a_plans_row(field):
    from pisjax.model.goals import arguments_among

    values = PLAN | example(field)
    plan = pj.optimize(**arguments_among(PLAN), method=pj.SmoothPH())
    given = arguments_among(values)
    given["system"] = given["system"].replace(supply_a=1.0, supply_b=1.0)
    keys = dict.fromkeys([*plan.binding, *given["targets"].as_dict()], np.float64(0))
    changed = dataclasses.replace(
        plan, **given, binding=keys, shadow_prices=keys, error=plan.performance
    )
    row = changed.as_row()
    assert row[field.name] == values[field.name]
    assert (f"price_{field.name}" in row) == (field in (*fields.TARGETS, *fields.BOUNDS))


@pytest.mark.slow
@pytest.mark.parametrize("command", ["solve", "simulate --horizon 99", "sweep --supply-a 1,2"])
def test_every_result_and_input_is_in_the_output(pisjax, command):
    values = {field.name: example(field)[field.name] for field in fields.SYSTEM}
    name, _, flags = command.partition(" ")
    rows = json.loads(pisjax(f"{name} {as_flags(values)} {flags} --format json").stdout)
    row = rows[0] if isinstance(rows, list) else rows
    assert {field.name for field in (*fields.SYSTEM, *fields.RESULTS)} <= set(row)


@pytest.mark.parametrize("field", INPUTS, ids=lambda field: field.name)
def test_a_bad_value_is_named_for_its_door(pisjax, field):
    required = BASE if field.record == "System" else {}
    with pytest.raises(pj.InputError) as caught:
        getattr(pj, field.record)(**required | {field.keyword: -1})
    error = pickle.loads(pickle.dumps(caught.value))
    assert isinstance(error, ValueError) and error.field == field.name
    assert field.keyword in str(error) and "--" not in str(error)
    assert with_flags(error).startswith(f"{flag_of(field.name)} must be")
    command = "solve" if field in fields.SYSTEM else "optimize"
    result = pisjax(f"{command} {as_flags(example(field) | {field.name: -1})}")
    assert (result.exit_code, result.stderr) == (1, f"Error: {with_flags(error)}\n")


def public_functions():
    for name in pj.__all__:
        value = getattr(pj, name)
        for inner in getattr(value, "__all__", [None]):
            yield getattr(value, inner) if inner else value


@pytest.mark.parametrize("function", list(public_functions()), ids=lambda f: f.__qualname__)
def test_a_public_docstring_gives_its_arguments(function):
    # These are made by the library alone, or take only what Python's own classes do.
    if function in (pj.Status, pj.fluid.Model, pj.fluid.Stationary) or issubclass(
        function if inspect.isclass(function) else object, Warning
    ):
        return
    missing = [p for p in inspect.signature(function).parameters if p not in function.__doc__]
    assert missing == []


def test_the_version_and_the_typed_names():
    from importlib import metadata

    assert pj.__version__ == metadata.version("pisjax")
    source = pathlib.Path(pj.__file__).with_suffix(".pyi").read_text()
    assert [name for name in pj.__all__ if f"{name} as {name}" not in source] == []
    assert "solve" in pj.__all__ and all(hasattr(pj, name) for name in pj.__all__)
