"""ArviZ 1.x does not bring the libraries that write netCDF, and its error does not say how to get them."""

from importlib.util import find_spec
from typing import Any

from xarray import DataTree

from rdfit.support.errors import RdfitError


def _can_write() -> bool:
    return bool(find_spec("netCDF4") or (find_spec("h5netcdf") and find_spec("h5py")))


class Trace(DataTree):
    __slots__ = ()

    def to_netcdf(self, *arguments: Any, **options: Any) -> Any:
        if not _can_write():
            raise RdfitError("to_netcdf needs the netCDF libraries. Install rdfit with its extra: rdfit[netcdf].")
        return super().to_netcdf(*arguments, **options)


def naming_the_extra(tree: Any) -> Any:
    return tree if _can_write() else Trace.from_dict(tree.to_dict())
