"""A coil sweep's fit as JSON, table cells and charts."""

import numpy as np

from isofield.app.results.calibration.procedure import (
    before_and_after,
)
from isofield.figures.charts import Chart, Panel, Series
from isofield.figures.text import NOT_MEASURED, quantity
from isofield.processing.calibration.sweep import SweepFit
from isofield.processing.sensors.layout import Channel
from isofield.processing.types import Array
from isofield.workflows.results import Json, rounded, significant


def channel_json(channel: Channel, fit: SweepFit | None) -> Json:
    """An imbalance under its own uncertainty is null, and its limit says what it lies below."""
    in_tesla, found = channel.unit.startswith("T"), dict[str, float | None]()
    for index, name in enumerate(("field", "gradient")):
        value, limit = fit.imbalances[index] if fit and index < len(fit.imbalances) else (0, None)
        found[f"{name}_imbalance_db"] = (
            rounded(20 * np.log10(value), 1) if limit and value > limit else None
        )
        found[f"{name}_imbalance_below_db"] = (
            rounded(20 * np.log10(value + limit), 1) if limit else None
        )
    return {
        "name": channel.name,
        "tesla_per_volt": significant(abs(fit.tesla_per_volt), 6) if fit and not in_tesla else None,
        "gain": significant(1 / abs(fit.tesla_per_volt), 6) if fit and in_tesla else None,
        "polarity": int(np.sign(fit.tesla_per_volt)) if fit else None,
        "uncertainty_percent": rounded(fit and fit.uncertainty, 3, 100),
        "zero_mm": rounded(fit and fit.zero, 2, 1e3),
        "misfit_percent": rounded(fit and fit.misfit, 3, 100),
        **found,
    }


def channel_cells(found: Json) -> tuple[str, ...]:
    def imbalance(name: str) -> str:
        value, limit = found[f"{name}_imbalance_db"], found[f"{name}_imbalance_below_db"]
        return (
            quantity(value, "dB", 1)
            if value is not None or limit is None
            else f"below {limit:.0f} dB"
        )

    scale = (
        f"{found['tesla_per_volt']:.5g} T/V"
        if found["tesla_per_volt"]
        else quantity(found["gain"], "", 4)
    )
    sign = "−" * (found["polarity"] == -1 and scale != NOT_MEASURED)
    errors = (quantity(found[f"{key}_percent"], "%", 2) for key in ("uncertainty", "misfit"))
    return (
        found["name"],
        sign + scale,
        next(errors),
        imbalance("field"),
        imbalance("gradient"),
        next(errors),
    )


def transfer_json(fit: SweepFit) -> Json:
    keys = ("k_per_m", "measured", "nominal")
    return {
        key: [significant(value) for value in values]
        for key, values in zip(keys, fit.spectrum, strict=True)
    }


def sweep_panels(channel: Channel, places: Array, outputs: Array, fit: SweepFit) -> list[Panel]:
    unit, factor = ("nT", 1e9) if channel.unit.startswith("T") else ("V", 1)
    order = np.argsort(places)
    mm, (wavenumbers, measured, nominal) = 1e3 * places[order], fit.spectrum
    sweep = (
        Series(mm, factor * fit.after[order], "fitted"),
        Series(mm, factor * outputs[order], "measured", "text", "dots"),
    )
    before, after = (
        100 * (outputs - model)[order] / np.nanmax(np.abs(outputs - fit.offset))
        for model in (fit.before, fit.after)
    )
    transfer = (
        Series(wavenumbers, nominal, "nominal", "muted", "dashes"),
        Series(wavenumbers, measured, "measured"),
    )
    return [
        Chart(f"The sweep of {channel.name}", "Position (mm)", unit, sweep),
        Chart(
            "Residuals, without and with the imbalance",
            "Position (mm)",
            "% of the peak",
            before_and_after(mm, before, after),
        ),
        Chart("Transfer function", "k (1/m)", "|H(k)|", transfer, log="xy"),
    ]
