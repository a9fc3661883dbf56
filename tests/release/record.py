"""Record what a release promises: its manual's examples, its output fields and its files.

With the release first on the path and this checkout second, `python tests/release/record.py FOLDER`
fills a new folder. The tests beside this file hold today's code to every such folder.
"""

import datetime
import json
import shutil
import sys
import tempfile
from pathlib import Path

import openpyxl
from click.testing import CliRunner

import pisjax as pj
from pisjax.cli import main
from tests.manual import examples_in, pages_in

EXAMPLES = Path(__file__).parents[2] / "examples"
RATES = "--supply-a 25 --demand-a 20 --supply-b 30 --demand-b 30"
BANK = "--demand-a 25 --demand-b 2 --shelf-life 42 --method smooth-ph --max-loss 1% --max-age 41"
SWEEP = "sweep --supply-a 20:30:6 --demand-a 20 --supply-b 25,30 --demand-b 30 --chunk-size 4"
STORED = f"{SWEEP} --fields lost,stock_a"
FIT = f"fit '{EXAMPLES / 'records.csv'}' --type-a O- --type-b A- --shelf-life 42 --method pa"
SIZES = "--delivery-size-a 2 --request-size-a 2 --delivery-size-b 2 --request-size-b 2"
PLATELETS = f"'{EXAMPLES / 'platelets.csv'}' --shelf-life 4"
SITES = f"'{EXAMPLES.parent / 'tests/data/records/sites.csv'}' --by site --shelf-life 4"
EIGHT = f"--network '{EXAMPLES / 'eight_types.csv'}'"
THREE = f"--network '{Path(__file__).with_name('three_types.csv')}'"
RED_CELLS = f"'{EXAMPLES / 'red_cells.csv'}' --substitutes red-cells --shelf-life 5"
BY_TYPE = "--max-type-loss O=2% --min-supply A=1 --max-supply O=99 --fixed-supply B=3"
TYPES = ["A+", "A-", "B+", "B-", "AB+", "AB-", "O+", "O-"]
RULES = {
    "rule": (PLATELETS, "--max-loss 1%", "--today 2025-12-27 --in-stock 14 --on-order 18"),
    "rule_by_type": (
        f"{RED_CELLS} --start 2025-09-01",
        "--max-loss 1% --order-days mon-sat --lead-time 2",
        "--today 2026-01-01 " + " ".join(f"--in-stock {x}=2 --on-order {x}=1" for x in TYPES),
    ),
}
"""For each saved rule: its records, the flags that train it, and a morning's counts."""

HOSPITAL = f"'{EXAMPLES / 'hospital.csv'}'"
SET_UP = (
    "--end 2026-10-31 --shelf-life 3-5 --lead-time 1 --delivery-days mon-sat --holidays DE-NW "
    "--closed 2026-12-31 --pack 2 --min-stock 3 --max-loss 1%"
)
"""The flags of a rule with every setting, which is saved as `hospital_rule`."""

LINES = {
    "solve": f"solve {RATES} --shelf-life-b 2 --method pa",
    "simulate": f"simulate {RATES} --horizon 1000",
    "sweep": f"{SWEEP} --method pa --gradients lost",
    "sweep of plans": f"sweep {BANK} --cost-a 1.3,2",
    "optimize": f"optimize {BANK} --min-supply-a 1 --max-supply-a 99 --fixed-supply-b 2",
    "optimize with confidence": f"optimize {BANK} --confidence 90% --demand-a-stderr 0.01",
    "tradeoff": f"tradeoff {BANK} --losses 1%",
    "sensitivities": f"sensitivities {BANK}",
    "fit": FIT,
    "solve with sizes": f"solve {RATES} {SIZES}",
    "fit with sizes": f"fit {PLATELETS}",
    "fit by site": f"fit {SITES} --type-a O --type-b A",
    "plan": f"plan {PLATELETS} --max-loss 1%",
    "plan of two types": f"plan{FIT.removeprefix('fit')} --max-loss 1% --cost-a 1.3",
    "solve a network": f"solve {EIGHT}",
    "simulate a network": f"simulate {THREE} --horizon 1000",
    "optimize a network": f"optimize {THREE} --max-loss 1% {BY_TYPE}",
    "fit a network": f"fit {RED_CELLS}",
    "plan of a network": f"plan {SITES.replace('--by site', '')} --substitutes A=O --max-loss 5%",
    "restock": f"restock {' '.join(RULES['rule'])}",
}
TABLES = {"fitted": "fit a network", "solved": "solve a network", "planned": "optimize a network"}
"""The saved network tables, and the lines that write them."""


def run(line):
    result = CliRunner().invoke(main, line, catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def manual():
    """The examples of each page of the release's manual, which lies beside its package."""
    root = Path(pj.__file__).parents[1]
    found = {page.name: examples_in(page) for page in pages_in(root)}
    return {name: each for name, each in found.items() if each["python"] or each["bash"]}


def output_fields(line):
    """Those of a network's rows by type are named as in "types.loss"."""
    rows = json.loads(run(f"{line} --format json"))
    row = rows[0] if isinstance(rows, list) else rows
    return [*row, *(f"types.{name}" for name in row.get("types", [{}])[0])]


def morning(name, path, flags=""):
    """What a saved rule orders, and how it fares on its records."""
    records, _, counts = RULES[name]
    records = records.replace("--start 2025-09-01", "")
    return json.loads(run(f"restock {records} --rule '{path}' {counts} {flags} --format json"))


def orders(path):
    """What the hospital's rule orders on each morning from November until after Christmas."""
    days = [datetime.date(2026, 11, 1) + datetime.timedelta(n) for n in range(58)]
    line = f"order '{path}' {HOSPITAL} --in-stock 14 --on-order 18 --format json --today"
    return {str(day): json.loads(run(f"{line} {day}"))[0]["order"] for day in days}


def typed_requests(day, type_):
    """What `fill` types as the requests of this day of a sheet, and this type."""
    return 10 + (3 * day + 5 * type_) % 11


def fill(path, types, lead_time):
    """Type six weeks into a morning sheet, and drop the later rows to keep the file small."""
    book = openpyxl.load_workbook(path)
    sheet = book["Morning"]
    headings = [cell.value for cell in sheet[1]]
    sheet.delete_rows(2 + 60 * types, sheet.max_row)
    for index, row in enumerate(sheet.iter_rows(min_row=2, max_row=1 + (lead_time + 43) * types)):
        day, type_ = divmod(index, types)
        for heading, cell in zip(headings, row, strict=True):
            if heading == "Requested yesterday" and day > lead_time:
                cell.value = typed_requests(day - lead_time - 1, type_)
            elif heading.startswith("On the shelf") and day >= lead_time:
                cell.value = 20
    book.save(path)


def record_mornings(folder):
    """A rule with every setting, its orders, filled sheets, and the daily counts of `read`."""
    for ending in ("csv", "json"):
        run(f"restock {HOSPITAL} {SET_UP} --output '{folder}/hospital_rule.{ending}'")
        run(f"read {HOSPITAL} --start 2026-09-01 --output '{folder}/counts.{ending}'")
        by_type = f"'{EXAMPLES / 'red_cells.csv'}' --start 2025-12-01"
        run(f"read {by_type} --output '{folder}/counts_by_type.{ending}'")
    (folder / "orders.json").write_text(json.dumps(orders(folder / "hospital_rule.csv")) + "\n")
    sheets = {
        "morning.xlsx": (f"{HOSPITAL} --end 2026-10-31 --rule '{folder}/hospital_rule.csv'", 1, 1),
        "morning_by_type.xlsx": (f"{RED_CELLS} --rule '{folder}/rule_by_type.csv'", 8, 2),
    }
    for name, (line, types, lead_time) in sheets.items():
        CliRunner().invoke(main, f"restock {line} --workbook '{folder / name}'")
        fill(folder / name, types, lead_time)


def record(folder):
    folder.mkdir()
    outputs = {name: output_fields(line) for name, line in LINES.items()}
    for ending in ("csv", "json"):
        for name, (records, training, _) in RULES.items():
            run(f"restock {records} {training} --output '{folder / name}.{ending}'")
        for name, line in TABLES.items():
            run(f"{LINES[line]} --output '{folder / name}.{ending}'")
    parts = {"manual": manual(), "outputs": outputs}
    parts["mornings"] = {name: morning(name, folder / f"{name}.csv") for name in RULES}
    for name, part in parts.items():
        lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in part.items())
        (folder / f"{name}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
    for name in ("rates.csv", "rates.json"):
        run(f"{FIT} --output '{folder / name}'")
    for name in ("sizes.csv", "sizes.json"):
        run(f"fit {PLATELETS} --output '{folder / name}'")
    shutil.copy(EXAMPLES / "scenarios.csv", folder)
    record_mornings(folder)

    from pisjax.planning.sweeps.store import Store

    def stopped(self, block, values, write=Store.write):
        if block[0] == 2:
            raise KeyboardInterrupt
        write(self, block, values)

    with tempfile.TemporaryDirectory() as scratch:
        run(f"{STORED} --output {scratch}/finished.zarr")
        Store.write = stopped
        CliRunner().invoke(main, f"{STORED} --output {scratch}/half.zarr")
        shutil.make_archive(folder / "stores", "zip", scratch)


if __name__ == "__main__":
    record(Path(sys.argv[1]))
