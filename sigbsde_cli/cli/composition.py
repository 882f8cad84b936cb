"""Hydra's composition of conf/. It needs nothing of the solvers, so that a helper can do it."""

from typing import Any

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
    """Hydra's own part of the configuration."""
    from omegaconf import OmegaConf

    return OmegaConf.to_yaml(OmegaConf.masked_copy(composed(words), "hydra"))
