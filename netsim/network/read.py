"""Read any map."""

from pathlib import Path

from netsim.core.errors import InputError
from netsim.core.files import AnyPath
from netsim.core.job import Job
from netsim.network.gmns import find_table, read_gmns
from netsim.network.network import Network
from netsim.network.settings import NetworkSettings
from netsim.network.tntp import read_tntp


def read_network(
    source: AnyPath, *, settings: NetworkSettings | None = None, job: Job | None = None
) -> Network:
    """Read a GMNS or TNTP folder."""
    settings, job, path = settings or NetworkSettings(), job or Job(), Path(source)
    with job.stage("network"):
        if not path.exists():
            raise InputError(f"{path} does not exist. Check the path of the map.")
        if path.is_dir() and find_table(path, "link"):
            return read_gmns(path, settings, job)
        return read_tntp(min(path.glob("*_net.tntp")) if path.is_dir() else path, settings, job)
