"""The plots of a sweep over numbers."""

from collections.abc import Callable, Mapping
from typing import Any

from remimo_baselines.evaluation.report.leaderboards import short_names
from remimo_baselines.evaluation.report.quantities import (
    EE,
    SE,
    TIME,
    Quantity,
    caption_against,
    curve_of_means,
    efficiencies,
    share_axis,
)
from remimo_baselines.evaluation.report.results import Results, is_batched
from remimo_baselines.evaluation.running.rows import count_drops
from remimo_baselines.evaluation.sweeps.results import Sweep, own_ranking
from remimo_baselines.output.charts import Axis, Chart, Curve, Plot
from remimo_baselines.output.drawing import column_figure
from remimo_baselines.output.styles import styles

_LABELS = {
    "users": "Users",
    "user_antennas": "Antennas per user",
    "beams": "Antennas of the base station",
    "beta": "β",
    "p_max_dbm": "Budget (dBm)",
    "pilot_dbm": "Pilot power (dBm)",
    "noise_dbm": "Noise power (dBm)",
    "speed_kmh": "Speed (km/h)",
    "step_s": "Time between steps (s)",
    "sounding_samples": "Fades per measurement",
}
_TRADE_OFF = (
    "Each point is one β. A higher β mostly lies further right. The curve of a solver such as mm can bend backwards, "
    "because it ends in other local optima at other β. Any bars are 95% intervals of the EE."
)

Mean = Callable[[Results, str], Mapping[str, Any] | None]
"""From a point and an entry's name to a mean with its bounds, if the entry has one."""


def plots(study: Sweep) -> dict[str, Plot]:
    """Return each plot against the setting under the name of what it shows, and over β also the trade-off."""
    rows = [results.rows[0] for results in study.values()]
    drawn = {each.field: _against_setting(study, each.title, each.axis, _mean_of(each)) for each in efficiencies(rows)}
    share = share_axis(*(results.settings for results in study.values()))
    drawn["share"] = _against_setting(study, "Share", share, lambda results, name: results.summary[name]["share_of_mm"])
    drawn["time"] = _against_setting(study, TIME.title, TIME.axis, _mean_of(TIME))
    if any("outage" in entry for results in study.values() for entry in results.summary.values()):
        axis = Axis("outage", "Outage (share of users)")
        drawn["outage"] = _against_setting(study, "Outage", axis, lambda each, name: each.summary[name].get("outage"))
    if study.setting == "beta":
        pairs = zip(drawn[SE.field].chart.curves, drawn[EE.field].chart.curves, strict=True)
        chart = Chart(SE.axis, EE.axis, [ee._replace(x=se.y) for se, ee in pairs])
        drawn["ee-against-se"] = _plot(study, "EE against SE", _TRADE_OFF, chart)
    return drawn


def _mean_of(quantity: Quantity) -> Mean:
    return lambda results, name: quantity.interval(results.by_allocator[name])


def _against_setting(study: Sweep, title: str, axis: Axis, mean: Mean) -> Plot:
    curves: list[Curve] = []
    for name, style in styles(dict.fromkeys([*own_ranking(study), *study.by_allocator])).items():
        found = {value: mean(results, name) for value, results in sorted(study.by_allocator[name].items())}
        means = {value: each for value, each in found.items() if each is not None}
        drops = [count_drops(study[value].rows) for value in means]
        curve = curve_of_means(name, list(means), list(means.values()), drops, style)
        in_batches = axis == TIME.axis and any(is_batched(results, name) for results in study.values())
        curves.append(curve._replace(is_batched=in_batches))
    label = _LABELS.get(study.setting, study.setting)
    x = Axis(study.setting, label, may_be_logarithmic=not study.setting.endswith("_dbm"), is_setting=True)
    caption = f"{caption_against(study.setting, axis)} Each point is over all problems of its run."
    return _plot(study, f"{title} against {study.setting}", caption, Chart(x, axis, curves))


def _plot(study: Sweep, title: str, caption: str, chart: Chart) -> Plot:
    return Plot(title, caption, column_figure(chart, short_names(study.by_allocator)), chart)
