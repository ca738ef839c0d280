import numpy as np

from isofield.processing.noise.faults.bad_channels import Fault, find_bad_channels
from isofield.processing.sensors.coils import make_sensor
from isofield.processing.sensors.layout import Channel, Layout


def test_channel_is_compared_only_with_its_own_type_of_coil():
    coils = ["axial:1,-1@0,50/18"] * 30 + ["loop:15"] * 3
    channels = tuple(
        Channel(
            str(n), "grad" if n < 30 else "ref", "T", sensor=make_sensor([n, 0, 0], [0, 0, 1], c)
        )
        for n, c in enumerate(coils)
    )
    sample = np.random.default_rng(0).normal(0, 1e-13, (33, 2000))
    sample[[4, 30, 31, 32]] *= 50
    assert find_bad_channels(sample, Layout(1000, channels)) == {4: Fault.NOISY}
