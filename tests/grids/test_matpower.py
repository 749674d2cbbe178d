import io

import numpy as np
import pandapower as pp
import pytest
from scipy.io import savemat

from twin.errors import InputError, InputWarning
from twin.readers.grids import inspect_grid, matpower_mat, read_grid
from twin.readers.grids.matpower_text import case_from_text


def test_ids_units_and_ratings(case_text, read_text):
    net = read_text(case_text)
    assert net.bus.index.tolist() == [10, 20, 35]
    assert net.load.p_mw.to_dict() == {20: 0.8, 35: 0.4}
    assert net.line.r_ohm_per_km.to_dict() == pytest.approx({1: 0.8, 2: 1.6, 3: 2.0})
    assert net.line.max_i_ka.tolist() == pytest.approx(
        [0.173205, np.nan, np.nan], 1e-5, nan_ok=True
    )
    assert net.line.in_service.tolist() == [True, True, False]


@pytest.mark.parametrize(
    ("ending", "p_mw"),
    [
        ("pf = 0.8; mpc.bus(:, PD) = mpc.bus(:, PD) * sin(acos(pf));", [0, 0.48, 0.24]),
        ("mpc.bus(:,3:4)=mpc.bus(:,3:4)./1D1", [0, 0.08, 0.04]),
        ("mpc.bus(end, PD) = -2^2 + 2^-1 * 3;", [0, 0.8, -2.5]),
        ("mpc.bus(:, PD) = [1 -2 4 - 1]';", [1, -2, 3]),
        ("mpc.bus(:, PD) = [1, ... first\n 12/sqrt(9) (5)];", [1, 4, 5]),
        ("mpc.bus(mpc.bus(:, BUS_I) == 35, PD) = 2;", [0, 0.8, 2]),
        ("k = find(mpc.bus(:, PD) > 0); mpc.bus(k(end), PD) = size(mpc.bus, 1);", [0, 0.8, 3]),
        ("[~, ~, ~, ~, ~, ~, P] = idx_bus; mpc.bus(1, P) = 7;", [7, 0.8, 0.4]),
        ("mpc.bus(2, :) = [];", [0, 0.4]),
        ("mpc.bus(end + 1, :) = mpc.bus(2, :);", [0, 0.8, 0.4, 0.8]),
        ("f = 0;\nif f\n for i = 1:2\n odd\n end\nelse\n mpc.bus(1, PD) = 1;\nend", [1, 0.8, 0.4]),
        ("if 1\n mpc.bus(1, PD) = 1;\nelse\n mpc.bus(1, PD) = 2;\nend", [1, 0.8, 0.4]),
        ("%{\nmpc.bus(:, PD) = 9;\n%}\nreturn\nmpc.bus(:, PD) = 9;", [0, 0.8, 0.4]),
        ("mpc.gencost = costs('50%; x'); disp('done')\nend", [0, 0.8, 0.4]),
    ],
)
def test_statements_are_honoured(case_text, ending, p_mw):
    bus = case_from_text(case_text + ending, "small.m").matrices["bus"]
    assert bus[:, 2].tolist() == pytest.approx(p_mw)


@pytest.mark.parametrize(
    "ending",
    [
        "mpc = scale_load(2, mpc);",
        "mpc = 3;",
        "rescale_everything",
        "for i = 1:3\n mpc.bus(i, PD) = 0;\nend",
        "x = evalc('mpc.baseMVA = 1');",
        "factor = mystery(2);\nmpc.bus(:, PD) = factor;",
        "s.k = 1; s = mystery(); mpc.baseMVA = s.k;",
        "[mpc.bus, x] = deal(1, 2);",
        "mpc.('bus') = 1;",
        "mpc.bus(:, PD) = mpc.bus(:, PD) * mpc.bus(:, QD);",
        "mpc.bus(:, PD) = sqrt(-1);",
        "mpc.bus(0, PD) = 1;",
        "mpc.baseMVA = abs(1, 2);",
        "mpc.bus(:, PD) = [1 2];",
        "mpc.bus = zeros(1e9, 1e9);",
        "mpc.bus(1:1e12, 1) = 0;",
        "mpc.baseMVA = " + "(" * 500 + "1" + ")" * 500,
        "mpc.baseMVA = 1,5;",
        "mpc.gen = [10 0 0 10 -10 1,02 10 1 10 0];",
        "mpc.branch = [10 20",
        "if 1",
    ],
    ids=lambda ending: ending[:30],
)
def test_what_could_change_the_data_is_an_error_naming_its_line(case_text, ending):
    with pytest.raises(InputError, match=r"small\.m, line 17: "):
        case_from_text(case_text + ending, "small.m")


def test_a_short_row_is_named(case_text, read_text):
    with pytest.raises(InputError, match="line 6: this row has 12 numbers where others have 13"):
        read_text(case_text.replace("800 600", "800"))


def test_all_bad_rows_are_named_at_once(case_text, read_text):
    with pytest.raises(InputError) as caught:
        read_text(case_text.replace("10 3 ", "10 1 ").replace("20 35", "20 36"))
    assert "row 2 of mpc.branch names a bus" in caught.value.problems[0]
    assert "no slack" in caught.value.problems[1]


@pytest.mark.parametrize(
    ("encoding", "newline"), [("utf-8-sig", "\r\n"), ("utf-16", "\r"), ("cp1252", "\n")]
)
def test_encodings_and_line_ends(case_text, read_text, encoding, newline):
    text = case_text + "mpc.bus_name = {'Süd'; 'O''Hare'; '5 % tap'};"
    net = read_text(text.replace("\n", newline), encoding=encoding)
    assert net.load.p_mw.tolist() == [0.8, 0.4]
    assert net.bus.name.tolist() == ["Süd", "O'Hare", "5 % tap"]


def test_version_1_and_another_name_for_the_struct(case_text):
    first = case_text.replace("mpc =", "[baseMVA, bus, gen, branch] =").replace("mpc.", "")
    for text in (first, case_text.replace("mpc", "feeder")):
        assert case_from_text(text, "small.m").matrices["bus"][1, 2] == 0.8


def test_the_net_solves_matpowers_own_equations(tmp_path):
    # Transformers from either side, with ratios, shifts and charging; a shunt; a PV bus.
    bus = np.zeros((4, 13))
    bus[:, [0, 1, 2, 3, 4, 5, 9]] = [
        [1, 3, 0, 0, 0, 0, 110],
        [2, 1, 3, 1, 0.1, 0.5, 20],
        [3, 2, 1, 0.5, 0, 0, 20],
        [4, 1, -0.2, 0.1, 0, 0, 0.4],
    ]
    gen = [
        [1, 0, 0, 9, -9, 1.03, 10, 1],
        [3, 2, 0, 9, -9, 1.01, 10, 1],
        [4, 0.1, 0.2, 0, 0, 1, 1, 1],
    ]
    branch = [
        [1, 2, 0.002, 0.05, 0.02, 40, 0, 0, 0.98, 3, 1],
        [3, 1, 0.004, 0.08, 0.01, 0, 0, 0, 1.04, -2, 1],
        [2, 3, 0.02, 0.03, 0.004, 5, 0, 0, 0, 0, 1],
        [4, 3, 0.1, 0.4, 0, 999, 0, 0, 0, 0, 1],
    ]
    mpc = {"baseMVA": 10, "bus": bus, "gen": gen, "branch": branch}
    savemat(tmp_path / "case.mat", {"mpc": mpc}, do_compression=True)
    net = read_grid("case.mat", tmp_path).net
    pp.runpp(net, numba=False)

    v = (net.res_bus.vm_pu * np.exp(1j * np.radians(net.res_bus.va_degree))).to_numpy()
    current = v * (bus[:, 4] + 1j * bus[:, 5]) / 10
    for f, t, r, x, b, _, _, _, ratio, shift, _ in branch:
        y, a = 1 / complex(r, x), (ratio or 1) * np.exp(1j * np.radians(shift))
        current[f - 1] += (y + 0.5j * b) / abs(a) ** 2 * v[f - 1] - y / a.conjugate() * v[t - 1]
        current[t - 1] += (y + 0.5j * b) * v[t - 1] - y / a * v[f - 1]
    injected = 10 * v * current.conj()
    assert injected[[1, 3]] == pytest.approx([-3 - 1j, 0.3 + 0.1j], abs=1e-6)
    assert injected[2].real == pytest.approx(1, abs=1e-6)
    assert abs(v[[0, 2]]) == pytest.approx([1.03, 1.01])
    assert net.trafo.rated.to_dict() == {1: True, 2: False, 4: False}


def test_branches_without_impedance_or_reactance_solve(case_text, read_text, voltages):
    with pytest.warns(InputWarning, match="row 1 of mpc.branch .* switch"):
        net = read_text(case_text.replace("0.02 0.01", "0 1e-11").replace("0.04 0.03", "0.04 0"))
    assert voltages(net) == pytest.approx({10: 1.02, 20: 1.02, 35: 1.02 - 0.0016 / 1.02}, abs=1e-5)


def test_loads_left_in_kilowatts_are_pointed_out(case_text, read_text):
    with pytest.warns(InputWarning, match="does not converge .* 1,200 MW"):
        read_text(case_text.replace("/ 1e3", ""))


def test_inspection_lists_the_statements(case_text, tmp_path):
    (tmp_path / "small.m").write_text(case_text)
    found = inspect_grid(tmp_path / "small.m")
    assert found["statements"] == ["line 16: mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) / 1e3"]
    assert found["open_lines"] == [{"id": 3, "buses": [35, 10]}]


def test_a_damaged_mat_file_never_ends_the_process(case_text):
    stream = io.BytesIO()
    names = np.array(["Süd", "b", "c"], dtype=object)
    savemat(stream, {"mpc": {**case_from_text(case_text, "").matrices, "bus_name": names}})
    data = stream.getvalue()
    assert matpower_mat.case_from_mat(data, "case.mat").bus_names == ["Süd", "b", "c"]
    refused = 0
    for at in range(128, 400):
        try:
            matpower_mat.case_from_mat(data[:at] + b"\xf0" + data[at + 1 :], "case.mat")
        except InputError:
            refused += 1
    assert refused > 20


def test_bad_mat_files(case_text, tmp_path, monkeypatch):
    path = tmp_path / "case.mat"
    savemat(path, case_from_text(case_text, "small.m").matrices)
    assert read_grid(path, tmp_path).net.load.p_mw.tolist() == [0.8, 0.4]
    path.write_bytes(path.read_bytes()[:300])
    with pytest.raises(InputError, match="not a whole MAT-file"):
        read_grid(path, tmp_path)
    savemat(path, {"bus": np.zeros((200, 200))}, do_compression=True)
    monkeypatch.setattr(matpower_mat, "MAX_FILE_BYTES", 10_000)
    with pytest.raises(InputError, match="unpacks to more"):
        read_grid(path, tmp_path)


def test_dc_lines_are_not_dropped_in_silence(case_text, read_text, tmp_path):
    with pytest.warns(InputWarning, match=r"mpc\.dcline is not used"):
        read_text(case_text + "mpc.dcline = [20 35 1 0.1 0.1];")
    case = case_from_text(case_text + "mpc.dcline = [];", "small.m")
    assert not case.dc_lines
    savemat(tmp_path / "a.mat", {"mpc": case.matrices | {"dcline": np.ones((1, 17))}})
    with pytest.warns(InputWarning, match=r"mpc\.dcline is not used"):
        read_grid("a.mat", tmp_path)


def test_a_branch_to_an_isolated_bus_is_removed(case_text, read_text, voltages):
    charged = case_text.replace("0.04 0.03 0 ", "0.04 0.03 0.5 ")
    isolated = voltages(read_text(charged + "mpc.bus(3, BUS_TYPE) = 4;"))
    removed = voltages(read_text(charged + "mpc.bus(3, :) = []; mpc.branch(2:3, :) = [];"))
    assert isolated[20] == pytest.approx(removed[20], abs=1e-9)


def test_generators_on_one_bus_hold_the_last_vg_and_share_their_limits(case_text, read_text):
    generators = """mpc.bus(3, BUS_TYPE) = 2;
    mpc.gen = [10 0 0 9 -9 1.00 10 1; 10 0 0 9 -9 1.02 10 1; 10 0 0 9 -9 1.09 10 0;
               35 0.1 0 0.2 -0.1 1.0 10 1; 35 0.2 5 0.3 -0.1 1.03 10 1];"""
    net = read_text(case_text + generators)
    pp.runpp(net, numba=False)
    assert net.res_bus.vm_pu[[10, 35]].tolist() == pytest.approx([1.02, 1.03])
    pp.runpp(net, numba=False, enforce_q_lims=True)
    assert net.res_bus.loc[35, ["p_mw", "q_mvar"]].tolist() == pytest.approx([0.1, -0.03 - 0.5])


def test_limits_are_kept_or_named(case_text, read_text, warnings_of):
    net = read_text(case_text + "mpc.bus(2, VMIN) = 0.97; mpc.branch(2, TAP) = 1.01;")
    assert net.bus.min_vm_pu.tolist() == [0.9, 0.97, 0.9]
    assert net.line.limits_mva.all() and net.trafo.limits_mva.all()
    unused = """mpc.gencost = [2 0 0 2 20 0; 2 0 0 2 30 0]; mpc.branch(2, ANGMAX) = 30;
    mpc.gen = [10 0 0 10 -10 1.02 10 1 1 -9; 20 0.1 0 0 0 1 10 1 1 0];"""
    said = warnings_of(read_text, case_text + unused)
    expected = ["mpc.gencost", "row 2 of mpc.branch has angle limits", "(max_p_mw)"]
    assert all(words in one for words, one in zip(expected, said, strict=True))
