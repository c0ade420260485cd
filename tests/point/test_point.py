import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.special import lambertw

from bifatlas.atlas import build_atlas
from bifatlas.cli import main
from bifatlas.errors import InputError
from bifatlas.maps import style
from bifatlas.model import build_model
from bifatlas.point import analyse_point, write_portraits
from bifatlas.point.scene import Scene


@pytest.fixture(scope="module")
def delay_cycle():
    return analyse_point("migration_delay", m=0.3, tau=0.6)


@pytest.fixture(scope="module")
def unstable_cycle():
    return analyse_point("fear_harvest", r=3, h0=0.23)


def test_a_delay_model_s_equilibria_roots_and_cycle(delay_cycle):
    origin, interior = delay_cycle.equilibria
    eta = 0.8 / 1.7
    u = 2 * eta / (1 - eta)
    assert (origin.interior, interior.interior) == (False, True)
    np.testing.assert_allclose(interior.state, [u, (u + 2) / 4], rtol=1e-9)
    assert (interior.type, interior.unstable_roots) == ("unstable_focus", 2)
    root = interior.roots[:4]
    residual = root**2 + (0.8 - eta) * root + 0.4 * eta + eta / 2 * (1 - root) * np.exp(-0.6 * root)
    np.testing.assert_allclose(residual / root**2, 0, atol=1e-7)

    (cycle,) = delay_cycle.attractors
    assert (delay_cycle.regime, cycle.kind) == ("cycle", "cycle")
    assert cycle.period == pytest.approx(10.794760, rel=1e-4)
    np.testing.assert_allclose(cycle.states.max(axis=0), [3.157751, 1.493392], rtol=1e-3)


def test_the_report_gives_the_facts_in_words(delay_cycle):
    report = str(delay_cycle)
    for fact in ("Regime: cycle", "unstable focus", "period 10.795", "1.77777778", "tau = 0.6"):
        assert fact in report


def test_a_cycle_of_brief_spikes_is_drawn_in_full_and_its_minimum_given_as_a_power():
    point = analyse_point("sparse_stocking", a0=6, a1=7)
    assert "10^-381." in str(point)

    def rates(_, logs):
        x, y = np.exp(logs)
        return [-0.5 * x**2 + 7 * x - 6 * y, x - 1 - y]

    # The predator's outbreak from the saddle at x = 14 takes a thousandth of the period.
    spike = solve_ivp(rates, (0, 4), np.log([14, 1e-12]), rtol=1e-9, max_step=2e-3)
    scene = Scene(point)
    (cycle,) = scene.lasting
    assert cycle.states[:, 1].max() == pytest.approx(np.exp(spike.y[1].max()), rel=1e-3)
    for orbit in (cycle, scene.transient):
        assert (np.abs(np.diff(orbit.states, axis=0)) < 0.05 * np.ptp(orbit.states, axis=0)).all()


def test_a_homoclinic_orbit_is_named_and_drawn_from_saddle_to_saddle():
    point = analyse_point("fear_harvest", r=2.494334757, h0=0.1690754631)
    figure = point.plot()
    assert figure.texts[0].get_text().endswith("homoclinic orbit")
    (loop,) = (line for line in figure.axes[1].lines if line.get_label() == "homoclinic orbit")
    saddle = np.sort(np.roots([5.6, 5.8, 0.2 + 0.1690754631 - 2.494334757, 0.1690754631]))[1]
    np.testing.assert_allclose(loop.get_xydata()[[0, -1]], saddle, atol=5e-4)
    assert np.ptp(loop.get_xdata()) > 0.01
    plt.close(figure)


def test_the_portrait_of_a_planar_model_has_all_its_parts(unstable_cycle):
    ax = unstable_cycle.plot_portrait(style.new_figure(3, 3).add_subplot())
    lines = {line.get_label(): line for line in ax.lines}
    wanted = {"saddle", "stable focus", "unstable cycle", "stable manifold", "unstable manifold"}
    assert wanted | {"$u$ nullcline", "$v$ nullcline"} <= set(lines)
    u = lines["unstable cycle"].get_xdata()
    np.testing.assert_allclose([u.min(), u.max()], [0.156026, 0.275214], rtol=1e-3)


def test_a_small_cycle_gets_a_close_up_that_holds_it(unstable_cycle):
    scene = Scene(unstable_cycle)
    (low, high), (cycle,) = scene.close_up, scene.lasting
    assert ((low < cycle.states) & (cycle.states < high)).all()
    assert (np.ptp(cycle.states, axis=0) > 0.3 * (high - low)).all()


def test_variables_can_swap_places(unstable_cycle):
    axes = [style.new_figure(3, 3).add_subplot() for _ in range(2)]
    unstable_cycle.plot_portrait(axes[0], ["v", "u"])
    with pytest.raises(InputError, match="two different variables from: u, v"):
        unstable_cycle.plot_portrait(axes[1], ["u", "u"])
    (nullcline,) = (line for line in axes[0].lines if line.get_label() == "$u$ nullcline")
    v, u = nullcline.get_data()
    rate = 3 * u / (1 + v) - 0.6 * u**2 - 5 * u * v - 0.2 * u - 0.23
    assert np.nanmax(np.abs(rate)) < 1e-2


def test_the_series_from_the_start_is_the_model_s_orbit():
    point = analyse_point("holling_harvest", h0=0.03, k=3)
    ax = point.plot_series(style.new_figure(3, 3).add_subplot())
    times = ax.lines[0].get_xdata()
    drawn = np.array([line.get_ydata() for line in ax.lines])

    def rates(_, state):
        u, v = state
        return [u * (1 - u / 3) - u * v / (1.8 + u) - 0.03, v * (3.2 * u / (1.8 + u) - 1.2)]

    orbit = solve_ivp(rates, times[[0, -1]], drawn[:, 0], "DOP853", times, rtol=1e-10, atol=1e-12)
    np.testing.assert_allclose(drawn, orbit.y, atol=1e-4)


def test_an_attractor_that_clings_to_the_axes_is_projected_in_logarithms():
    equations = {"x": "s*(y - x*y + x - q*x^2)", "y": "(-y - x*y + z)/s", "z": "w*(x - z)"}
    parameters = {"s": 77.27, "q": 8.375e-6, "w": 0.161}
    oregonator = {"variables": {name: {} for name in "xyz"}, "parameters": parameters}
    point = analyse_point(build_model(oregonator | {"equations": equations}))
    ax = point.plot_portrait(style.new_figure(3, 3).add_subplot())
    (cycle,) = (line for line in ax.lines if line.get_label() == "stable cycle")
    assert ax.get_xlabel().startswith("log")
    np.testing.assert_allclose(10 ** cycle.get_xydata().max(axis=0), [117845.8, 1768.698], 2e-3)


def test_a_small_variable_is_magnified_by_what_its_label_says():
    variables = {name: {"initial": x, "range": [-9, 9]} for name, x in (("x", 3), ("y", -0.02))}
    model = build_model({"variables": variables, "equations": {"x": "-x", "y": "-y"}})
    ax = analyse_point(model).plot_series(style.new_figure(3, 3).add_subplot())
    assert [line.get_label() for line in ax.lines] == ["$x$", "100 $y$"]
    times, values = ax.lines[1].get_data()
    np.testing.assert_allclose(values, -2 * np.exp(-times), atol=1e-6)


def test_a_line_of_equilibria_is_not_reported_as_none():
    epidemic = {"variables": {"S": {}, "I": {}}, "equations": {"S": "-3*S*I", "I": "3*S*I - I"}}
    report = str(analyse_point(build_model(epidemic)))
    assert "non_isolated_equilibria" in report
    assert "Equilibria: not listed" in report


def test_a_lone_delayed_variable_is_drawn_against_its_past():
    point = analyse_point("mackey_glass", tau=1)
    (equilibrium,) = (e for e in point.equilibria if e.interior)
    jacobian = Scene(point).system.jacobian(np.repeat(equilibrium.state, 2))
    (now, past), tau = jacobian[0], 1
    rightmost = now + lambertw(past * tau * np.exp(-now * tau)) / tau
    assert equilibrium.roots[0].real == pytest.approx(rightmost.real, abs=1e-8)
    figure = point.plot()
    assert figure.axes[0].get_ylabel().endswith("($t$ − 1)")
    plt.close(figure)


def test_portraits_are_written_under_their_letters(tmp_path):
    entry = {
        "model": "migration_delay",
        "parameters": {"m": 0.38},
        "axes": {"tau": {"start": 0, "stop": 1, "num": 3}},
        "portraits": [{"tau": 2}],
    }
    written = write_portraits(build_atlas("one", entry), tmp_path / "portraits")
    assert [path.name for path in written] == [f"portrait_a.{e}" for e in ("png", "pdf", "txt")]
    assert "period 11.94" in written[2].read_text(encoding="utf-8")
    assert plt.imread(written[0]).shape[1] / style.DPI < 7.2


def test_the_command_prints_and_draws(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["point", "migration_delay", "m=1/3,", "tau=3e-1"]) == 0
    assert "steady state at E2" in capsys.readouterr().out
    assert [p.name for p in tmp_path.iterdir()] == ["migration_delay_m=0.3333333333_tau=0.3.png"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["tua=1"], "did you mean 'tau'"),
        (["m", "=", "1"], "NAME=VALUE"),
        (["m=0,5"], "decimals with a point"),
        (["m=1/0"], "not a number"),
        (["m=nan"], "finite"),
        (["m=1", "m=2"], "twice"),
        (["tau=-1"], "negative or undefined at tau = -1"),
        (["-o", "figure.docx"], ".png, .pdf or .svg"),
        (["-o", "absent/figure.png"], "does not exist"),
    ],
)
def test_bad_arguments_name_their_cause(arguments, message, capsys):
    assert main(["point", "migration_delay", *arguments]) == 2
    assert message in capsys.readouterr().err
