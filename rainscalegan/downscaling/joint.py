"""What the networks that take and give stacks of variables share."""

import xarray as xr

from rainscalegan.data import grids, stacks
from rainscalegan.data.units import spelled_plainly
from rainscalegan.errors import InputError
from rainscalegan.training.encoding import Encoding


class OfStacks:
    """The `Joint` protocol, from a run's encoding."""

    encoding: Encoding

    @property
    def inputs(self) -> stacks.Variables:
        return self.encoding.inputs

    @property
    def outputs(self) -> stacks.Variables:
        return self.encoding.outputs


def require_trained_units(coarse: xr.DataArray, inputs: stacks.Variables, method: str) -> None:
    for name, attributes in coarse.attrs["variables"].items():
        trained, given = inputs[name]["units"], attributes["units"]
        if spelled_plainly(trained) != spelled_plainly(given):
            raise InputError(
                f"{name} of {grids.name_of(coarse)} is in {given}, and {method} learned it in "
                f"{trained}. Give it in those units, and over steps of the same length."
            )
