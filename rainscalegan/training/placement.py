"""Where a training runs: on how many devices, and as which of the workers in `TF_CONFIG`."""

import dataclasses
import json
import os

from rainscalegan.utils.errors import InputError, require_whole_number

MAX_DEVICES = 64

_EXAMPLE = '{"cluster": {"worker": ["a:2222", "b:2222"]}, "task": {"type": "worker", "index": 0}}'


@dataclasses.dataclass(frozen=True)
class Placement:
    devices: int = 1
    """Of each worker."""
    workers: int = 1
    is_chief: bool = True
    """Whether this is the one process that writes."""

    @classmethod
    def from_environment(cls, devices: int) -> "Placement":
        require_whole_number("The number of devices", devices, 1, MAX_DEVICES)
        try:
            config = json.loads(os.environ.get("TF_CONFIG", "").strip() or "{}")
            if config == {}:
                return cls(devices)
            cluster, task = config["cluster"], config["task"]
            if other := set(cluster) - {"chief", "worker"}:
                raise ValueError(f"only a chief and workers take part, not {min(other)}")
            tasks = [
                (kind, index)
                for kind in sorted(cluster)
                for index in range(len(_addresses(cluster[kind])))
            ]
            if (own := (task["type"], task["index"])) not in tasks:
                raise ValueError(f"the cluster has no {own[0]} {own[1]!r}")
        except (ValueError, KeyError, TypeError) as error:
            cause = f"it lacks {error}" if isinstance(error, KeyError) else error
            raise InputError(
                f"TF_CONFIG cannot be used ({cause}). Unset it, or write it as {_EXAMPLE}."
            ) from None
        return cls(devices, len(tasks), own == tasks[0])

    @property
    def replicas(self) -> int:
        return self.devices * self.workers

    def require_even_shares(self, batch_size: int) -> None:
        if batch_size % self.replicas:
            larger = batch_size + -batch_size % self.replicas
            raise InputError(
                f"A batch of {batch_size} cannot be shared evenly by {self.replicas} devices. Use "
                f"--set batch_size={larger}, or another number of devices."
            )


def _addresses(listed: object) -> list[str]:
    if isinstance(listed, list) and all(str(one).rpartition(":")[2].isdigit() for one in listed):
        return listed
    raise ValueError(f"{listed!r} is not a list of HOST:PORT")
