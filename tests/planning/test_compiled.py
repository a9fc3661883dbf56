"""The lowered programs that are kept on disk."""

import numpy as np

from pisjax.planning import compiled


def test_a_program_is_reused_unless_it_is_damaged_or_out_of_date(tmp_path, monkeypatch):
    traces = []

    def double(x):
        traces.append(x)
        return {"y": 2 * x}

    def new_process():
        monkeypatch.setattr(compiled, "_loaded", {})
        assert compiled.stored(double, "double", np.arange(3.0))["y"].tolist() == [0, 2, 4]
        return len(traces)

    monkeypatch.setattr(compiled, "_folder", lambda: str(tmp_path))
    assert (new_process(), new_process()) == (1, 1)
    (path,) = tmp_path.iterdir()
    path.write_bytes(path.read_bytes()[:-9])
    assert (new_process(), new_process()) == (2, 2)
    monkeypatch.setattr(compiled, "_source", lambda: "another release")
    assert new_process() == 3
