"""The commands, as a user meets them."""

import os
import signal
import subprocess
import sys

import numpy as np
import pytest
from PIL import Image

from hinlri_tf import initial_field, solve
from hinlri_tf.engines.native import machine
from hinlri_tf.model import store
from launch.__main__ import COMMANDS
from tests.helpers import ROOT, command, finish, relative


@pytest.mark.parametrize("name", COMMANDS)
def test_help_comes_before_tensorflow(name):
    process = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", f"launch.{name}", "--help"],
        cwd=ROOT,
        capture_output=True,
        text=True,
    )
    assert f"hinlri {name}" in process.stdout and "tensorflow" not in process.stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["sovle"], "no command"),
        (["solve", "--equation=heat"], "kdv"),
        (["solve", "--equation=kdv", "--output=u.npz"], "--initial"),
        (["solve", "--equation=u_t = 6uu_x", "--initial=1", "--output=u.npz"], "6*u*u_x"),
        (["train", "--equation=kdv", "--workdir=gs://bucket/run"], "URL"),
        (["train", "--equation=kdv", "--", "--runer=DaskRunner"], "--runer"),
        (["train", "kdv"], "--equation"),
        (["solve", "--equation=kdv", "--input=none.csv", "--output=u.npz"], "none.csv"),
    ],
)
def test_a_mistake_is_one_line(arguments, message, tmp_path):
    status, _, err = finish(command(*arguments, cwd=tmp_path))
    assert status and message in err and len(err.splitlines()) == 1
    assert not list(tmp_path.iterdir())


def test_solve_a_file_with_pictures(tmp_path):
    x = np.linspace(-5, 5, 65)
    u = np.cos(np.pi * x / 5) + 0.2
    np.savetxt(tmp_path / "u.csv", np.c_[x, u], delimiter=",", header="x,u", comments="")
    flags = [
        "--input=u.csv",
        "--output=out/u.npz",
        "--plot=u.png",
        "--animation=u.gif",
        "--dt=0.05",
    ]
    status, out, err = finish(
        command("solve", "--equation=kdv", "--method=midpoint", *flags, cwd=tmp_path)
    )
    assert status == 0 and "20 steps" in out
    assert err.startswith("notice: both ends") and len(err.splitlines()) == 1
    stored = np.load(tmp_path / "out" / "u.npz")
    assert (
        relative(stored["u"], solve(u[:-1], "kdv", dt=0.05, length=10, method="midpoint").u) < 1e-13
    )
    np.testing.assert_allclose(stored["x"], x[:-1])
    assert stored["t"].tolist() == [0, 1]
    with Image.open(tmp_path / "u.gif") as frames, Image.open(tmp_path / "u.png") as page:
        assert frames.n_frames == 21 and page.width > 600


@pytest.mark.parametrize("name", ["kdv", "cnls", "qnls"])
def test_a_short_solve_needs_no_tensorflow(name, tmp_path):
    flags = [f"--equation={name}", "--initial=rough", "--num_points=48", "--tolerance=1e-3"]
    files = [f"--output={tmp_path}/u.npz", f"--plot={tmp_path}/u.png", "--snapshots=3"]
    process = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "launch.solve", *flags, *files],
        cwd=ROOT,
        capture_output=True,
        text=True,
    )
    assert process.returncode == 0 and "tensorflow" not in process.stderr
    here = solve(initial_field("rough", name, 48), name, tolerance=1e-3, snapshots=3)
    assert relative(np.load(tmp_path / "u.npz")["u"], here.u) < 1e-13


def test_interrupt_leaves_no_file(tmp_path):
    flags = ["--equation=kdv", "--initial=rough", "--method=res1", "--dt=1e-8", "--output=u.npz"]
    process = command(
        "solve",
        *flags,
        cwd=tmp_path,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    assert "steps of res1" in process.stderr.readline()
    process.send_signal(signal.SIGINT)
    status, _, err = finish(process)
    assert (status, err) == (130, "error: interrupted\n")
    assert not list(tmp_path.iterdir())


def test_finetune_then_evaluate(tmp_path):
    old = ROOT / "tests" / "stored" / "version_1"
    flags = ["--family=pulse", "--num_points=32", "--fields=8", "--steps=2", "--dt=0.125"]
    status, out, err = finish(
        command("finetune", f"--model={old}", "--output=new", *flags, cwd=tmp_path)
    )
    assert status == 0 and "before" in out and "after" in out, err
    assert "fine-tuned" in store.load(tmp_path / "new").trained_on
    flags = ["--num_points=32", "--fields=4", "--octaves=3", "--output=report"]
    status, out, err = finish(command("evaluate", "--model=new", *flags, cwd=tmp_path))
    assert status == 0 and "epsilon_learn" in out and "product L" in out, err
    assert (tmp_path / "report" / "diagnostics.csv").exists()


def test_a_system_from_formulas_and_files(tmp_path, monkeypatch):
    monkeypatch.setenv("HINLRI_CACHE", str(next(machine._folders())))
    monkeypatch.setenv("HOME", str(tmp_path))
    x, k = np.arange(64) * 0.5 - 16, np.linspace(-8, 8, 33)
    np.savez(tmp_path / "v.npz", u=[0 * x, 1 / np.cosh(x)], t=[0, 1], x=x)
    np.savetxt(tmp_path / "d.csv", np.c_[k, 0 * k, k / 2], delimiter=",", header="k,re,im")
    system = ["i*u_t + u_xx + g*abs(v)^2*u = 0", "v_t = D(v) - u*conj(u)*v/9"]
    flags = [
        "--initial=u=exp(-x^2/4)",
        "--input=v=v.npz",
        "--snapshot=1",
        "--parameters=g=1/2",
        "--operators=D=d.csv",
    ]
    process = command(
        "solve", *(f"--equation={f}" for f in system), *flags, "--output=~/a.npz", cwd=tmp_path
    )
    status, out, err = finish(process)
    assert (status, err) == (0, "") and "grid error" in out
    u0, system[1] = {"u": "exp(-x^2/4)", "v": 1 / np.cosh(x)}, system[1].replace("D(v)", "v_x/2")
    here, stored = (
        solve(u0, system, length=32, origin=-16, parameters={"g": 0.5}),
        np.load(tmp_path / "a.npz"),
    )
    assert (
        relative(stored["v"], here.fields["v"]) < 1e-4
        and stored["x"][0] == -16
        and stored["grid_error"] < 1e-3
    )


def test_a_demo_in_two_dimensions_and_the_gallery(tmp_path):
    flags = [
        "--num_points=48,48",
        "--t_final=0.1",
        "--snapshots=3",
        "--plot=a.png",
        "--animation=a.gif",
        "--output=a.npz",
    ]
    assert finish(command("solve", "--equation=gross_pitaevskii_2d", *flags, cwd=tmp_path))[0] == 0
    assert np.load(tmp_path / "a.npz")["u"].shape == (3, 48, 48)
    assert finish(command("gallery", "--presets=bbm,gardner", cwd=tmp_path))[::2] == (0, "")
    with Image.open(tmp_path / "a.gif") as frames, Image.open(tmp_path / "gallery.png") as page:
        assert frames.n_frames == 3 and page.width > 600


def test_another_launch_package_and_a_file_of_xla_flags(tmp_path):
    (tmp_path / "launch").mkdir()
    (tmp_path / "launch" / "__init__.py").write_text("raise SystemExit('not ours')")
    script = "import os, hinlri_command as c; c.main(); "
    script += "import hinlri_tf.support.lazy as z; z.prepare_xla(); print(os.environ['XLA_FLAGS'])"
    environment = {
        **os.environ,
        "PYTHONPATH": f"{tmp_path}{os.pathsep}{ROOT}",
        "XLA_FLAGS": "flags.txt",
    }
    process = subprocess.run(
        [sys.executable, "-c", script],
        cwd=tmp_path,
        env=environment,
        capture_output=True,
        text=True,
    )
    assert "gallery" in process.stdout and process.stdout.endswith("\nflags.txt\n")
