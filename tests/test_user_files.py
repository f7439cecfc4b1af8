"""Reading fields as people store them."""

import pickle

import h5py
import numpy as np
import pytest
import scipy.io
from hypothesis import given
from hypothesis import strategies as st

from hinlri_tf import read_field
from hinlri_tf.io.readers import text_table
from hinlri_tf.support import limits
from tests.helpers import points

U = np.array([0.5, -1.25, 0.0015, 2.0, 3.5])
Z = U + 1j * U[::-1]


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    folder = tmp_path_factory.mktemp("files")

    def read(content, name="field.csv", **keywords):
        (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_field(folder / name, **keywords)

    return read


def test_binary_formats_agree(tmp_path):
    x = points(5, 3.0)
    np.save(tmp_path / "row.npy", Z[None])
    np.save(tmp_path / "column.npy", Z[:, None])
    np.savez(tmp_path / "only.npz", anything=Z)
    np.savez(tmp_path / "parts.npz", re=Z.real, im=Z.imag, x=x)
    np.savez(tmp_path / "solved.npz", u=[0 * Z, Z], t=[0, 1], x=x)
    scipy.io.savemat(tmp_path / "named.mat", {"u0": Z, "x": x, "N": 5, "note": "a field"})
    np.savetxt(tmp_path / "numpy.txt", Z)
    np.savetxt(
        tmp_path / "header.tsv", np.c_[x, Z.real, Z.imag], delimiter="\t", header="x\tre\tim"
    )
    for path in tmp_path.iterdir():
        field = read_field(path)
        np.testing.assert_array_equal(field.u, Z)
        assert field.length == (
            3.0 if path.stem in ("parts", "solved", "named", "header") else None
        )


@pytest.mark.parametrize(
    "text",
    [
        "0.5,-1.25,1.5D-3,2,3.5",
        "0.5 -1.25 1.5e-3 2 3.5\n",
        "0,5;-1,25;0,0015;2;3,5",
        "Run 7 at t = 0\n\n# made by hand\nu\n0.5\n\u22121.25\n\n.0015 # small\n+2.\n3.5\n",
        '"x";"u (m)";\n0;"0,5";\n1;-1,25;\n2;0,0015;\n3;2;\n4;3,5;\n;;\n',
        "x,u,note\n0,0.5,ok\n1,-1.25,\n2,0.0015,low\n3,2,ok\n4,3.5,ok\n",
        ",u\n0,0.5\n1,-1.25\n2,0.0015\n3,2\n4,3.5\n",
        "U, X\n3.5, 4\n2, 3\n0.0015, 2\n-1.25, 1\n0.5, 0\n",
    ],
)
def test_real_text(read, text):
    np.testing.assert_array_equal(read(text).u, U)


def test_complex_text(read):
    field = read("1+2j\n1+2i\n(1-2j)\n1.5D-3 - 2i\n(3.0,-4.0)\n-2i\n7\n")
    np.testing.assert_array_equal(field.u, [1 + 2j, 1 + 2j, 1 - 2j, 0.0015 - 2j, 3 - 4j, -2j, 7])


def test_columns_settle_what_is_ambiguous(read):
    text = "0,5\n1,25\n2,75\n3,4\n"
    with pytest.raises(ValueError, match="which is meant"):
        read(text)
    np.testing.assert_array_equal(read(text, columns="u").u, [0.5, 1.25, 2.75, 3.4])
    np.testing.assert_array_equal(read(text, columns="x,u").u, [5, 25, 75, 4])
    np.testing.assert_array_equal(read(text, columns="re,im").u, [5j, 1 + 25j, 2 + 75j, 3 + 4j])
    assert read(text, columns="fields").u.shape == (2, 4)


@given(
    st.lists(st.tuples(*[st.floats(-1e12, 1e12)] * 2), min_size=4, max_size=12),
    st.sampled_from([(",", "."), (", ", "."), (";", ","), ("\t", ","), ("\t", "."), ("  ", ".")]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]),
    st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    st.sampled_from(["", "Mesure d'\u00e9t\u00e9", "% a comment"]),
)
def test_any_dialect_gives_the_same_numbers(read, rows, marks, encoding, newline, title):
    delimiter, decimal = marks
    lines = [delimiter.join(repr(v).replace(".", decimal) for v in row) for row in rows]
    text = newline.join([title, delimiter.join(["re", "im"]), *lines])
    np.testing.assert_array_equal(read(text.encode(encoding)).u, [complex(*row) for row in rows])


@given(
    st.one_of(st.binary(max_size=200), st.text('0123456789.,;-+eij()xu#"\t \n', max_size=80)),
    st.sampled_from(["f.csv", "f.txt", "f.npy", "f.npz", "f.mat"]),
)
def test_any_content_is_read_or_refused(read, content, name):
    try:
        assert np.isfinite(read(content, name).u).all()
    except ValueError as error:
        assert name in str(error)


@given(
    st.integers(8, 600),
    st.sampled_from([2 * np.pi, 1.0, 2.0, 60.0]),
    st.sampled_from([0, -0.5]),
    st.sampled_from(["%.17g", "%.6g", "%.5f"]),
    st.booleans(),
)
def test_period_from_rounded_x(read, n, length, start, digits, endpoint):
    x = length * (start + np.arange(n + endpoint) / n)
    u = np.sin(2 * np.pi * x / length + 0.1)
    field = read("x,u\n" + "".join(f"{digits % a},{b:.9f}\n" for a, b in zip(x, u, strict=True)))
    assert field.length == length and field.u.size == n and bool(field.notices) == endpoint
    assert field.origin == pytest.approx(start * length, abs=1e-5)


@pytest.mark.parametrize("endpoint", [False, True])
def test_flat_ends_are_judged_by_x(tmp_path, endpoint):
    x = np.linspace(-30, 30, 256, endpoint=endpoint)
    np.savez(tmp_path / "pulse.npz", x=x, u=np.exp(-(x**2)))
    field = read_field(tmp_path / "pulse.npz")
    assert (field.length, field.u.size) == (60, 256 - endpoint)
    with pytest.raises(ValueError, match="disagrees"):
        read_field(tmp_path / "pulse.npz", length=50)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("u\n1\nnan\n3\n4\n", "row 3"),
        ("x,u\n0,1\n1,\n2,3\n3,4\n", "row 3, column 2 is an empty cell"),
        ("x,u\n0,\n1,2\n2,3\n3,4\n4,1\n", "row 2, column 2 is an empty cell"),
        ("re,im\n0,1\n,\n2,3\n3,4\n4,1\n", "row 3"),
        ("x,u\n0,1\n1,2,3\n2,3\n3,4\n", "ragged: row 3"),
        ("x,u\n0,1\n1\n2,3\n3,4\n", "ragged: row 3"),
        ("1.2.3\n1\n2\n3\n4\n", "row 1"),
        ("u\n1\n#N/A\n2\n3\n4\n", "row 3"),
        ("x,u\n#VALUE!,1\n1,2\n2,3\n3,4\n4,1\n", "row 2"),
        ("u\n1\n(2.5)\n3\n4\n", "row 3"),
        ("1\n2%\n3\n4\n", "row 2"),
        ("x,u\n0,1\n0.1,2\n0.21,3\n0.3,4\n0.4,0\n", "uneven"),
        ("x;u\n0;1,234\n1;2.5\n2;3\n3;4\n", "one decimal mark"),
        ("depth,u\n0,1\n0.5,2\n1,3\n1.5,4\n", "looks like x"),
        ("", "no numbers"),
        (pickle.dumps([1.0, 2.0]), "pickle"),
    ],
)
def test_refusals_name_the_cause(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


def test_pickles_and_huge_files_are_refused(tmp_path, read, monkeypatch):
    np.save(tmp_path / "objects.npy", np.array([{}, 1, 2, 3], object))
    np.savez(tmp_path / "objects.npz", u=np.array([{}, 1, 2, 3], object))
    for path in tmp_path.iterdir():
        with pytest.raises(ValueError, match="pickle"):
            read_field(path)
    with pytest.raises(ValueError, match="pickle"):
        read(pickle.dumps(U), "field.npy")
    np.savez_compressed(tmp_path / "bomb.npz", u=np.zeros(10**5))
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 10**4)
    with pytest.raises(ValueError, match="limit"):
        read_field(tmp_path / "bomb.npz")


@pytest.mark.parametrize(
    "first", ["8.4 + -4.9i", "8.4 - 4.9i", "8.4 - +4.9 i", "8.4+-4.9j", "8.4 + -4.9*i"]
)
def test_spaced_complex_numbers_are_numbers(read, first):
    np.testing.assert_array_equal(read(f"{first}\n1\n2\n3\n4\n").u, [8.4 - 4.9j, 1, 2, 3, 4])


@given(st.text("0123456789.,+-eij* ", min_size=1, max_size=12).filter(lambda t: t[0].isdigit()))
def test_a_first_line_that_may_be_data_is_never_lost_in_silence(read, line):
    try:
        field = read(f"{line}\n1\n2\n3\n4\n")
    except ValueError:
        return
    assert field.u.size == 5 or field.notices


@pytest.mark.parametrize("axis", ["t", "T", "time"])
def test_a_fibres_time_is_the_axis(tmp_path, axis):
    t = points(256, 40) - 20
    np.savez(tmp_path / "a.npz", u=1 / np.cosh(t), **{axis: t})
    scipy.io.savemat(tmp_path / "a.mat", {"u": 1 / np.cosh(t), axis: t})
    np.savez(tmp_path / "other.npz", u=1 / np.cosh(t), grid=t)
    for name in ("a.npz", "a.mat"):
        field = read_field(tmp_path / name)
        assert (field.length, field.origin) == (40, -20)
    assert "grid looks like" in read_field(tmp_path / "other.npz").notices[0]


@pytest.mark.parametrize(
    ("u", "kind"), [({"data": U}, "struct"), (np.array([U, U[1:]], object), "cell")]
)
def test_a_matlab_field_that_is_no_array_is_named(tmp_path, u, kind):
    scipy.io.savemat(tmp_path / "a.mat", {"u": u, "noise": U})
    with pytest.raises(ValueError, match=f"its u is a {kind}"):
        read_field(tmp_path / "a.mat")


def test_matlabs_function_workspace_is_no_field(tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"wave": U, "f" * 22: np.arange(9, dtype="u1")})
    content = (tmp_path / "a.mat").read_bytes().replace(b"f" * 22, b"__function_workspace__")
    (tmp_path / "a.mat").write_bytes(content)
    np.testing.assert_array_equal(read_field(tmp_path / "a.mat").u, U)


def test_matlab_7_3(tmp_path):
    with h5py.File(tmp_path / "a.mat", "w", userblock_size=512) as file:
        file["u"] = np.rec.fromarrays([Z.real, Z.imag], names="real,imag")[:, None]
        file["x"], file["note"] = points(5, 3.0)[:, None], np.arange(5, dtype="u2")
        file["note"].attrs["MATLAB_class"] = np.bytes_("char")
    with open(tmp_path / "a.mat", "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    field = read_field(tmp_path / "a.mat")
    assert field.u.tolist() == Z.tolist() and field.length == 3


@pytest.mark.parametrize(
    ("header", "size", "phase", "columns"),
    [
        ("time,amplitude,phase", abs(Z), np.angle(Z), None),
        ("t (ps),Power (W),Phase (deg)", abs(Z) ** 2, np.angle(Z, True), None),
        ("t,intensity,phase\nps,W,deg", abs(Z) ** 2, np.angle(Z, True), None),
        ("", abs(Z), np.angle(Z), "x,amplitude,phase"),
    ],
)
def test_amplitude_or_power_with_phase(read, header, size, phase, columns):
    rows = "".join(f"{a},{b},{c}\n" for a, b, c in zip(points(5, 10), size, phase, strict=True))
    field = read(f"{header}\n{rows}", columns=columns)
    assert field.length == 10 and field.u == pytest.approx(Z)


def test_a_snapshot_of_a_space_time_array(tmp_path):
    x, u = points(5, 3.0), np.outer(U, np.arange(1.0, 8))
    scipy.io.savemat(tmp_path / "a.mat", {"x": x, "tt": np.arange(7.0), "usol": u})
    np.savez(tmp_path / "a.npz", x=x, t=np.arange(7.0), u=u.T)
    for name in ("a.mat", "a.npz"):
        field = read_field(tmp_path / name, snapshot=2)
        assert field.u.tolist() == (3 * U).tolist() and field.length == 3
    with pytest.raises(ValueError, match="--snapshot"):
        read_field(tmp_path / "a.mat")
    with pytest.raises(ValueError, match="from 0 to 6"):
        read_field(tmp_path / "a.mat", snapshot=7)


@pytest.mark.parametrize(
    ("head", "row"),
    [
        ("x,u\nm,V", "{0},{1}"),
        ("x;u\n1/m;-", "{0};{1}"),
        ("u\nm/s", "{1}"),
        ("x,u\n-,-", "{0},{1}"),
        ("u", "{1},"),
        ("x,u", "{0},{1},"),
        ("u,", "{1},"),
    ],
)
def test_units_and_empty_columns_change_nothing(read, head, row):
    field = read("\n".join([head, *(row.format(*pair) for pair in enumerate(U))]))
    assert field.u.tolist() == U.tolist() and field.length == (5 if "x" in head else None)


@pytest.mark.parametrize(
    "text",
    ["x,u\n0,1\n1,1,234.5\n2,3\n3,4", 'u\n"1,234.5"\n2\n3\n4', "x;u\n0;1\n1;1 234,5\n2;3\n3;4"],
)
def test_thousands_separators_are_named(read, text):
    with pytest.raises(ValueError, match="thousands"):
        read(text)


@given(
    st.sampled_from(
        [("{},{}", "."), ("{};{}", ","), ("{}\t{}", "."), (" {}  {}", "."), ("{},{},", ".")]
    ),
    st.sampled_from(
        ["", "1,5", "nan", "i", "#N/A", "1e999", "(2)", "1 2", "3.5 # note", "2i", "1.5D1", "\n"]
    ),
)
def test_a_long_table_is_read_as_a_short_one_is(dialect, odd):
    row, mark = dialect
    rows = [row.format(i, str(i / 8).replace(".", mark)) for i in range(300)]
    text = "\n".join([row.format("x", "u"), *rows, row.format(300, odd), *rows[:2]])
    if fast := text_table._parse_plain(text, False):
        np.testing.assert_array_equal(fast.values, text_table._parse(text, False).values)
    assert (
        text_table._parse_plain("\n".join([row.format("x", "u"), *rows]), False).values[-1, 1]
        == 299 / 8
    )


def test_a_row_longer_than_any_grid_is_refused(read):
    with pytest.raises(ValueError, match="over the limit"):
        read("1," * 5_000_000)


def test_a_powers_noise_floor_is_clipped(read):
    field = read("t,power\n0,-1e-8\n1,4\n2,9\n3,1\n")
    assert field.u.tolist() == [0, 2, 3, 1] and "negative" in field.notices[0]
    with pytest.raises(ValueError, match=r"data row 3.*clip"):
        read("t,power\n0,1\n1,4\n2,-3\n3,0\n")


@pytest.mark.parametrize("how", [{"key": "eta"}, {"columns": "eta"}, {"columns": "x,eta"}])
def test_a_column_is_chosen_by_its_name(read, how):
    rows = "".join(f"{n},{n + 5},{n * n},7\n" for n in range(4))
    field = read(f"x,depth,eta (m),speed\n{rows}", **how)
    assert field.u.tolist() == [0, 1, 4, 9] and field.length == 4


@pytest.mark.parametrize("compression", [None, "gzip"])
def test_hdf5_files_of_many_runs(tmp_path, compression):
    runs = np.random.default_rng(0).normal(size=(3, 5, 8)).astype(np.float32)
    with h5py.File(tmp_path / "a.hdf5", "w") as file:
        file.create_dataset("tensor", data=runs, compression=compression)
        file["x-coordinate"], file["t-coordinate"] = (np.arange(8) + 0.5) / 8, np.arange(6.0)
    field = read_field(tmp_path / "a.hdf5", snapshot=0)
    assert np.array_equal(field.u, runs[:, 0]) and (field.length, field.origin) == (1, 1 / 16)
    assert np.array_equal(read_field(tmp_path / "a.hdf5").u, runs[:, -1])
    with h5py.File(tmp_path / "b.h5", "w") as file:
        for n, run in enumerate(runs):
            file.create_dataset(f"{n:04}/data", data=run[..., None], compression=compression)
            file[f"{n:04}/grid/x"], file[f"{n:04}/grid/t"] = np.arange(8) * (n + 1), np.arange(5)
    field = read_field(tmp_path / "b.h5", key="0001/data", snapshot=2)
    assert np.array_equal(field.u, runs[1, 2]) and field.length == 16
    np.save(tmp_path / "c.npy", runs)
    assert np.array_equal(read_field(tmp_path / "c.npy", snapshot=1).u, runs[:, 1])


def test_a_key_finds_its_column_in_any_case_or_gets_a_notice(read):
    rows = "".join(f"{x},{u},{2 * u}\n" for x, u in enumerate(U))
    assert np.array_equal(read("X,ETA,HEIGHT\n" + rows, key="height").u, 2 * U)
    assert "no column is named height" in read("x,eta,u\n" + rows, key="height").notices[0]
