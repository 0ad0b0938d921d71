"""What is shown as it is: the pictures, the notebooks' outputs and the README's example."""

import io
import re
import subprocess
import sys
from contextlib import redirect_stdout

import arviz as az
import nbclient
import nbformat
import pandas as pd
from report.store import PICTURES, ROOT

import sp_thin


def pictures() -> None:
    scripts = {
        "beside_thinning.py": [PICTURES / "beside_thinning.png"],
        "costly_simulator.py": [PICTURES / "costly_simulator.png"],
        "pymc_predictive.py": [PICTURES / "predictions.png"],
        "distributions/pictures.py": ["--out", PICTURES],
        "distributions/borehole.py": ["--out", PICTURES],
    }
    for script, arguments in scripts.items():
        subprocess.run([sys.executable, ROOT / "examples" / script, *arguments], check=True)
    small = sp_thin.compact(az.load_arviz_data("non_centered_eight"), n=100, random_seed=0)
    sp_thin.plot_error_ratios(small).figure.savefig(PICTURES / "ratios.png", dpi=90)


def notebooks() -> None:
    for path in sorted(ROOT.glob("notebooks/*.ipynb")):
        notebook, resources = nbformat.read(path, 4), {"metadata": {"path": path.parent}}
        options = {"record_timing": False, "coalesce_streams": True}
        nbclient.NotebookClient(notebook, resources=resources, **options).execute()
        nbformat.write(notebook, path)


def readme_example() -> pd.DataFrame:
    """Return the lines that the README's first snippet prints."""
    page = (ROOT / "README.md").read_text(encoding="utf-8")
    with redirect_stdout(io.StringIO()) as printed:
        exec(re.findall(r"^```python\n(.*?)^```", page, re.MULTILINE | re.DOTALL)[0], {})
    return pd.DataFrame({"line": printed.getvalue().splitlines()})
