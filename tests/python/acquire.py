"""Writes the files in acquired/ with the acquisition software itself, from a simulated sweep.

`make lab-files` runs it. Labber cannot be installed, so test_acquired.py builds its logs.
"""

import shutil
import sys
import tempfile
from pathlib import Path

import xarray
from plottr.data.datadict import DataDict
from plottr.data.datadict_storage import DDH5Writer
from qcodes import dataset
from qcodes.parameters import ManualParameter, Parameter
from qualang_tools.results.data_handler import DataHandler
from quantify_core.data import handling
from quantify_core.measurement import MeasurementControl

from sweep import REACHED, X, Y, parity, points, scattered


def qcodes(out, work):

    dataset.initialise_or_create_database_at(work / "runs.db")
    dataset.load_or_create_experiment("tomography", sample_name="cavity")
    x = ManualParameter("awg_amp_a", label="Re(alpha)")
    y = ManualParameter("awg_amp_b", label="Im(alpha)")
    signal = ManualParameter("daq_signal", label="Parity")
    for name, visited, shapes in (
        ("grid", points(), None),
        ("cut", points(REACHED), {"daq_signal": (len(X), len(Y))}),
        ("scattered", scattered(), None),
    ):
        measurement = dataset.Measurement()
        measurement.register_parameter(x).register_parameter(y)
        measurement.register_parameter(signal, setpoints=(x, y))
        measurement.set_shapes(shapes)
        with measurement.run() as saver:
            for a, b in visited:
                saver.add_result((x, a), (y, b), (signal, parity(a + 1j * b)))
        saver.dataset.export("netcdf", path=work / name)
        shutil.copy(next((work / name).glob("*.nc")), out / f"qcodes-{name}.nc")


def quantify(out, work):

    control = MeasurementControl("control")
    control.verbose(False)
    # The first parameter is the imaginary part, so only its name tells.
    y, x = ManualParameter("im_alpha", unit="V"), ManualParameter("re_alpha", unit="V")
    for name, left in (("grid", len(points())), ("cut", REACHED)):
        budget = iter(range(left))

        def measure(budget=budget):
            if next(budget, None) is None:
                raise RuntimeError("the sweep is cut short")
            return parity(x() + 1j * y())

        (work / name).mkdir()
        handling.set_datadir(work / name)
        control.settables([y, x])
        control.setpoints_grid([Y, X])
        control.gettables(Parameter("readout", label="Readout", get_cmd=measure))
        control.update_interval(0.1)
        try:
            control.run("tomography")
        except RuntimeError:
            handling.write_dataset(next((work / name).glob("*/*/dataset.hdf5")), control._dataset)
        shutil.copy(next((work / name).glob("*/*/dataset.hdf5")), out / f"quantify-{name}.hdf5")


def qualibrate(out, work):
    """Its LocalStorageManager saves a node's results through this handler."""

    values = parity(X[:, None] + 1j * Y)
    axes = ("qubit", "amp_re", "amp_im")
    raw = xarray.Dataset(
        {"I": (axes, [0 * values, values]), "Q": (axes, [values, 0 * values])},
        {"qubit": ["q1", "q2"], "amp_re": X, "amp_im": Y},
    )
    for engine, name in (("netcdf4", "qualibrate.h5"), ("scipy", "qualibrate-netcdf3.h5")):
        with xarray.set_options(netcdf_engine_order=[engine]):
            folder = DataHandler(root_data_folder=work).save_data({"ds_raw": raw}, name=engine)
        shutil.copy(Path(folder) / "ds_raw.h5", out / name)


def plottr(out, work):

    for name, rows in (("points", points()), ("lines", [(x, Y) for x in X])):
        fields = DataDict(disp_re={}, disp_im={}, readout={"axes": ["disp_re", "disp_im"]})
        with DDH5Writer(fields, str(work / name), name="tomography") as writer:
            for x, y in rows:
                record = {"disp_re": x + 0 * y, "disp_im": y, "readout": parity(x + 1j * y)}
                writer.add_data(**{key: [value] for key, value in record.items()})
        shutil.copy(writer.filepath, out / f"plottr-{name}.ddh5")


if __name__ == "__main__":
    for write in (qcodes, quantify, qualibrate, plottr):
        with tempfile.TemporaryDirectory() as scratch:
            write(Path(sys.argv[1]).resolve(), Path(scratch))
