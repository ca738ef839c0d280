"""CTF's gradient order, which a file keeps among its vendor's details."""

from dataclasses import replace

import numpy as np

from isofield.processing.sensors.gradients import Gradients, Weights
from isofield.recordings.header import Header

_MEG, _ORDER_SHIFT = 1, 16
"""In FIF, a MEG channel's kind; and the bit of its coil type at which the order starts."""


def with_gradients(header: Header) -> Header:
    """Return the header with the stored weights in its layout, if it has any."""
    vendor = header.metadata.get("vendor", {})
    if header.layout.gradients is not None or not vendor.get("compensations"):
        return header
    weights = {
        int(one["kind"]): Weights(
            one["data"]["row_names"], one["data"]["col_names"], np.array(one["data"]["data"], float)
        )
        for one in vendor["compensations"]
        if 1 <= one["kind"] <= 3
    }
    orders = {coil >> _ORDER_SHIFT for kind, coil, *_ in vendor["channels"] if kind == _MEG}
    if not weights or len(orders) != 1 or not orders <= {0, *weights}:
        return header
    return replace(
        header, layout=replace(header.layout, gradients=Gradients(orders.pop(), weights))
    )


def with_order_kept(header: Header) -> Header:
    """Return the header with its layout's order among the vendor's details."""
    if (gradients := header.layout.gradients) is None or "vendor" not in header.metadata:
        return header
    vendor, shifted = header.metadata["vendor"], gradients.order << _ORDER_SHIFT
    channels = [
        [kind, coil % (1 << _ORDER_SHIFT) | shifted if kind == _MEG else coil, *rest]
        for kind, coil, *rest in vendor["channels"]
    ]
    return header.with_metadata(vendor=vendor | {"channels": channels})
