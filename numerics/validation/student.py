"""Without Hawkes feedback the limit of Z has a Student law, and that of the intensity has the paper's density q(v).

The distance between two laws is the largest gap between their distribution functions, over 16 quantiles. The theory
makes it fall like 1 / T, so by a factor 4 from one scale to the next. The check asks for a factor 2, up to noise. A
wrong limit leaves a distance that stops falling.
"""

import math

import numpy as np
from scipy import stats

from qhawkes.numerics.common.arrays import Array
from qhawkes.numerics.generated import pearson
from qhawkes.numerics.models.builtin import ZHawkes
from qhawkes.numerics.validation.model_under_test import ModelUnderTest
from qhawkes.numerics.validation.results import Curve, Findings, LeftOut, Omission
from qhawkes.numerics.validation.scores import compare_distance

_LEVELS = (np.arange(16) + 0.5) / 16


def check_student(tested: ModelUnderTest) -> Findings:
    """Measure the distances of Z to the Student law, and of lambda to q(v), at each scale."""
    model = tested.model
    if not isinstance(model, ZHawkes) or model.hawkes_norm or not model.zumbach_norm:
        raise LeftOut("the limit law is checked only for the built-in ZHawkes model with n_H = 0 and n_Z > 0")
    tested.require_events()
    norm, baseline = float(model.zumbach_norm), float(model.baseline)
    law = stats.t(pearson.degrees_of_freedom(norm), scale=math.sqrt(pearson.squared_scale(norm, baseline)))
    yield from _falling(tested, model, "distance to the Student law", "Z", law.ppf(_LEVELS))
    yield from _falling(tested, model, "distance to q(v)", "intensity", baseline + law.ppf((1 + _LEVELS) / 2) ** 2)

    edges = np.linspace(law.ppf(0.01), law.ppf(0.99), 62)
    points = np.linspace(edges[0], edges[-1], 301)
    yield Curve(panel="student", role="theory", x=points, y=law.pdf(points))
    for scale in tested.scales:
        try:
            values = tested.samples(scale, "Z")
        except LeftOut:
            continue
        density = np.histogram(values, edges)[0] / (values.size * np.diff(edges))
        yield Curve(panel="student", role="estimate", scale=scale, x=(edges[1:] + edges[:-1]) / 2, y=density)


def _falling(tested: ModelUnderTest, model: ZHawkes, name: str, variable: str, quantiles: Array) -> Findings:
    rows: list[tuple[int, float, float]] = []

    def at(scale: int) -> Findings:
        values = tested.samples(scale, variable)
        deviations = np.array([np.mean(values <= quantile, axis=1) for quantile in quantiles]).T - _LEVELS
        earlier, distance, _ = rows[-1] if rows else (0, 0.0, 0.0)
        check = compare_distance(name, scale, deviations, allowance=distance * math.sqrt(earlier / scale))
        rows.append((scale, check.estimate, check.standard_error))
        if earlier * model.baseline >= model.zumbach_rate * model.jumps.moment(4):
            yield check
        elif earlier:
            reason = "with under one jump in a time 1 / omega at the scale before, the distance need not fall yet"
            yield Omission(name=name, scales=(scale,), reason=reason)

    yield from tested.at_each_scale(name, at)
    if rows:
        scales, distances, errors = np.array(rows).T
        yield Curve(panel="distance", role="estimate", label=variable, x=scales, y=distances, error=errors)
