"""Programs and data from a copy of github.com/stan-dev/posteriordb (BSD-3-Clause)."""

import json
import os
import zipfile
from functools import partial
from pathlib import Path

from models.cache import CACHE
from models.catalog import Case, Data, Rng

# Its folder `posterior_database`.
POSTERIORDB = Path(os.environ.get("POSTERIOR_DB_PATH", CACHE / "posteriordb/posterior_database"))
# These were chosen for their variety before any was compacted. They are measured at a release, and
# must never guide a change to a method. If one has, replace it.
_UNTUNED = """
    arK-arK dogs-dogs GLM_Binomial_data-GLM_Binomial_model
    earnings-logearn_interaction
    GLMM_Poisson_data-GLMM_Poisson_model irt_2pl-irt_2pl kilpisjarvi_mod-kilpisjarvi
    loss_curves-losscurve_sislob low_dim_gauss_mix-low_dim_gauss_mix lsat_data-lsat_model
    mesquite-logmesquite rats_data-rats_model seeds_data-seeds_model surgical_data-surgical_model
    nes2000-nes sblrc-blr wells_data-wells_dist100ars_model
"""


def data_of(name: str, _: Rng | None = None) -> Data:
    with zipfile.ZipFile(POSTERIORDB / f"data/data/{name}.json.zip") as archive:
        return json.loads(archive.read(f"{name}.json"))


def _case(posterior: str) -> Case:
    data, program = posterior.split("-")
    return Case(str(POSTERIORDB / "models/stan" / program), partial(data_of, data))


UNTUNED = {posterior: _case(posterior) for posterior in _UNTUNED.split()}
