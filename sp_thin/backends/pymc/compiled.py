"""Functions compiled from a PyMC model, which serve later calls for as long as the model lives.

Compiling takes longer than all the rest of `compact`. The model and its graph are only referred to
weakly, so dropping the model frees it, its data and these functions.
"""

import threading
import weakref
from collections.abc import Hashable, Sequence
from typing import Any

from pytensor.graph import ancestors
from pytensor.tensor.sharedvar import TensorSharedVariable

Functions = dict[Hashable, Any]

# A compiled function cannot serve two threads at once, so each has its own, of its last model.
_thread = threading.local()


def functions_of(model: Any, terms: Sequence[Any]) -> Functions:
    """Return what this thread has compiled for these very terms, transforms and data."""
    values = [model.rvs_to_values[term] for term in terms if term in model.rvs_to_values]
    graph = [*ancestors([*terms, *values])]
    transforms = filter(None, map(model.rvs_to_transforms.get, terms))
    data = [var.get_value(borrow=True) for var in graph if isinstance(var, TensorSharedVariable)]
    state = [
        *map(weakref.ref, [*graph, *transforms]),
        *((a.shape, hash(a.tobytes())) for a in data),
    ]
    was, functions = getattr(_thread, "last", {}).get(model, (None, {}))
    if was != state:
        functions = {}
        _thread.last = weakref.WeakKeyDictionary({model: (state, functions)})
    return functions
