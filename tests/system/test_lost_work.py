"""A fault of the machine loses no results, and ends no fit that could go on."""

import logging
import ntpath
import os
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pytest

import fdaframe as fda
from fdaframe import atomic
from fdaframe.system import memory
from fdaframe_plugins.solvers import _compile

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX limits and signals")
NAMES = ["new.txt", "report.html", "coefficients.csv", "summary.json"]


def doubled(x):
    return 2 * x


@pytest.fixture
def said(tmp_path, monkeypatch, caplog):
    """Compile into an empty cache, and return what that tells the user."""
    monkeypatch.setattr(_compile.numba.config, "CACHE_DIR", str(tmp_path))
    caplog.set_level(logging.INFO, "fdaframe")

    def compile_():
        caplog.clear()
        _compile._say_once.cache_clear()
        assert _compile.kernel(doubled)(1.5) == 3
        return " ".join(caplog.messages)

    return compile_


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("share", [0, 0.5])
def test_a_damaged_cache_is_mended(said, tmp_path, suffix, share):
    assert "Compiling" in said()
    (path,) = tmp_path.rglob(f"*.{suffix}")
    os.truncate(path, int(share * path.stat().st_size))
    assert "Compiling" in said()
    assert said() == ""


@pytest.mark.parametrize("step", ["__init__", "save_overload"])
def test_a_cache_that_is_read_only_or_full_is_done_without(said, monkeypatch, step):
    def fail(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(_compile.caching.FunctionCache, step, fail)
    assert "each run will compile them. Set NUMBA_CACHE_DIR" in said()


@posix
def test_ctrl_c_inside_a_compiled_solver_is_a_keyboard_interrupt(rng):
    walks, t = rng.normal(size=(6, 50, 25)).cumsum(axis=2), np.arange(25)
    data = {f"x{j}": fda.Curves(walks[0] + 0.05 * walks[j], t) for j in range(1, 6)}
    terms = [{"type": "functional", "variables": list(data), "penalty": "group-lasso"}]
    model, data["y"] = fda.Model("y", terms), fda.Curves(walks[0], t)
    before = signal.signal(signal.SIGVTALRM, signal.default_int_handler)
    try:
        for seconds in (0.3, 0.45, 0.6, 0.75):  # of which most are spent in the kernels
            signal.setitimer(signal.ITIMER_VIRTUAL, seconds, 1)
            with pytest.raises(KeyboardInterrupt):
                while True:
                    model.fit(data)
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, before)


@posix
def test_ctrl_c_inside_a_callback_of_the_compiler_is_neither_lost_nor_printed(said, monkeypatch):
    from numba.core.codegen import CPUCodeLibrary

    def interrupt(module, buffer):
        signal.raise_signal(signal.SIGINT)
        calls.append(hook(module, buffer))

    calls, hook = [], CPUCodeLibrary._object_compiled_hook
    context = _compile.numba.core.registry.cpu_target.target_context
    context.refresh()
    engine, unraisable = context.codegen()._engine, []
    monkeypatch.setattr(sys, "unraisablehook", unraisable.append)
    engine.set_object_cache(interrupt, lambda module: None)
    try:
        with pytest.raises(KeyboardInterrupt):
            said()
    finally:
        engine.set_object_cache(hook, CPUCodeLibrary._object_getbuffer_hook)
    assert calls and not unraisable
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


@pytest.mark.parametrize("links", [True, False])
@pytest.mark.parametrize("locked", NAMES[1:])
def test_a_file_that_is_open_elsewhere_leaves_the_old_results(tmp_path, monkeypatch, locked, links):
    atomic.write_all(tmp_path, dict.fromkeys(NAMES[1:], lambda path: path.write_text("old")))
    replace = os.replace

    def denied(source, target):
        if Path(target).name == locked or Path(target).parent != tmp_path:
            raise PermissionError(13, "Access is denied")
        replace(source, target)

    monkeypatch.setattr(os, "replace", denied)
    if not links:
        monkeypatch.setattr(os, "link", denied)
    with pytest.raises(fda.FdaframeError, match=f"{locked}.*Close any program"):
        atomic.write_all(tmp_path, dict.fromkeys(NAMES, lambda path: path.write_text("new")))
    assert {own.name: own.read_text() for own in tmp_path.iterdir()} == dict.fromkeys(
        NAMES[1:], "old"
    )


@pytest.mark.parametrize(
    ("command", "example"), [("fit", "bikeshare"), ("batch", "bikeshare-riders")]
)
def test_a_folder_that_cannot_be_written_is_refused_first(run, monkeypatch, command, example):
    def denied(*_, **__):
        raise PermissionError(13, "Permission denied")

    run("init", "demo", "--example", example)
    monkeypatch.setattr(tempfile, "mkdtemp", denied)
    monkeypatch.setattr("fdaframe.tuning.search.Search.run", lambda _: pytest.fail("it fitted"))
    assert "cannot write in out" in run(command, "demo/model.yaml", "--out", "out", status=2).stderr


def test_data_on_another_drive_keep_their_whole_path(run, monkeypatch):
    run("init", "demo")
    model = fda.Model.from_spec("demo/model.yaml")
    with monkeypatch.context() as patch:
        patch.setattr(os.path, "relpath", lambda *_: ntpath.relpath(r"D:\y.csv", r"C:\specs"))
        model.to_spec("copy.yaml")
    assert fda.Model.from_spec("copy.yaml") == model


@pytest.mark.parametrize(
    ("line", "file"),
    [
        ("0::/slurm/job_1/step_0", "slurm/job_1/memory.max"),
        ("0::/elsewhere", "memory.max"),
        ("4:memory:/slurm/job_1/step_0", "memory/slurm/job_1/memory.limit_in_bytes"),
    ],
)
def test_the_limit_of_an_outer_control_group_refuses_a_fit(tmp_path, monkeypatch, rng, line, file):
    for name, text in (("cgroup", f"2:cpu,cpuacct:/a\n{line}\n"), (file, "1000000\n")):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(memory, "PROCESS", tmp_path)
    monkeypatch.setattr(memory, "GROUPS", tmp_path)
    x = fda.Curves(rng.normal(size=(30, 100)), np.arange(100))
    assert memory.available() == 10**6
    with pytest.raises(fda.SpecError, match="would need about"):
        fda.Model("y", [{"type": "functional", "variables": "x"}]).fit({"y": x, "x": x})


@posix
def test_ulimit_refuses_a_fit():
    program = """
import resource, numpy as np, fdaframe as fda
x = fda.Curves(np.random.default_rng(0).normal(size=(30, 100)), np.arange(100))
side = {"type": "bspline", "n_basis": 80}
basis = {"type": "tensor-spline", "s": side, "t": side}
model = fda.Model("y", [{"type": "functional", "variables": "x", "basis": basis}])
resource.setrlimit(resource.RLIMIT_AS, (2**32, 2**32))
model.fit({"y": x, "x": x})
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert "SpecError" in done.stderr and "would need about" in done.stderr
