"""Hydra's composition of conf/. It needs nothing of the solvers, so that a helper can do it."""

import os
from functools import lru_cache
from typing import Any

import yaml

from ..errors import InputError
from ..files import CONF


def composed(words: list[str]) -> Any:
    from hydra import compose, initialize_config_dir
    from hydra.errors import HydraException
    from omegaconf.errors import OmegaConfBaseException

    try:
        with initialize_config_dir(str(CONF), version_base="1.3", job_name="sigbsde"):
            return compose("config", words, return_hydra_config=True)
    except (HydraException, OmegaConfBaseException) as error:
        cause = str(error).strip().splitlines()[0]
        if "Could not find 'hydra/launcher" in cause:
            cause += ". Install the extra `cluster` (pip install '.[cluster]' in a clone)"
        raise InputError(f"{cause.rstrip('.')}.") from None


def hydra_yaml(words: list[str]) -> str:
    """Hydra's own part of the configuration. Jobs differ in it only by their choices and their overrides."""
    task = [word for word in words if not word.lstrip("+~").startswith("hydra")]
    config = _own_part(tuple(word for word in words if word not in task), os.getcwd())
    choices = dict(word.split("=", 1) for word in task if word.startswith(("solver=", "problem=")))
    own = {
        "overrides": config["overrides"] | {"task": task},
        "job": config["job"] | {"override_dirname": ",".join(sorted(task))},
        "runtime": config["runtime"] | {"choices": config["runtime"]["choices"] | choices},
    }
    dumper = getattr(yaml, "CSafeDumper", yaml.SafeDumper)
    return yaml.dump({"hydra": config | own}, Dumper=dumper, sort_keys=False, allow_unicode=True)


@lru_cache(maxsize=1)
def _own_part(words: tuple[str, ...], folder: str) -> Any:
    """It names the working folder."""
    from omegaconf import OmegaConf

    return OmegaConf.to_container(composed(list(words)).hydra, enum_to_str=True)
