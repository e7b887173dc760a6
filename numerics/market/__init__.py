"""From price bars to a fitted kernel."""

EXPORTS: dict[str, str] = {
    "read_bars": "reading",
    "Bars": "bars",
    "normalise": "normalisation",
    "Panel": "panel",
    "stylised_facts": "facts",
    "Facts": "facts",
    "QARCH": "qarch",
    "simulate_qarch": "qarch_simulation",
    "fit_parametric": "fit_parametric",
    "ParametricFit": "fit_parametric",
    "fit_free_kernel": "fit_free",
    "FreeFit": "fit_free",
    "fit_diagonal": "fit_diagonal",
    "DiagonalFit": "fit_diagonal",
    "fit_market": "fit",
    "MarketFit": "fit",
}
