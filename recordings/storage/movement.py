"""The coils on a subject and the subject's poses, as HDF5 groups."""

from dataclasses import replace
from typing import Any

import h5py
import numpy as np

from isofield.processing.sensors.layout import Layout
from isofield.processing.sensors.poses import Pose, SubjectCoil
from isofield.recordings.header import Header


def write_movement(file: h5py.File, header: Header) -> None:
    if coils := header.layout.subject_coils:
        file["subject_coils/name"] = np.array([coil.name for coil in coils], h5py.string_dtype())
        file["subject_coils/hz"] = [coil.hz for coil in coils]
        file["subject_coils/position"] = [coil.position for coil in coils]
    if poses := header.poses:
        file["poses/sample"] = [pose.sample for pose in poses]
        file["poses/motion"] = [pose.motion for pose in poses]
        file["poses/misfit"] = np.array([pose.misfit for pose in poses], float)


def with_subject_coils(layout: Layout, file: h5py.File, metadata: Any) -> Layout:
    """Add the coils, and the clock of the vendor's file that this one was made from."""
    vendor = metadata.get("vendor") if isinstance(metadata, dict) else None
    if isinstance(vendor, dict) and isinstance(first := vendor.get("first_sample"), int):
        layout = replace(layout, clock_start_s=first / layout.sampling_rate_hz)
    if (group := file.get("subject_coils")) is None:
        return layout
    rows = zip(group["name"].asstr()[()], group["hz"][()], group["position"][()], strict=True)
    coils = (SubjectCoil(name, float(hz), place.reshape(3)) for name, hz, place in rows)
    return replace(layout, subject_coils=tuple(coils))


def read_poses(file: h5py.File) -> tuple[Pose, ...]:
    if (group := file.get("poses")) is None:
        return ()
    rows = zip(group["sample"][()], group["motion"][()], group["misfit"][()], strict=True)
    return tuple(
        Pose(int(sample), motion.reshape(4, 4), None if np.isnan(misfit) else float(misfit))
        for sample, motion, misfit in rows
    )
