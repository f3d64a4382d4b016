"""The modules that pickles of format version 1 name, and that are gone.

Importing this makes them importable. `pickles` takes the objects of their classes apart.
"""

import sys
import types

from streamsc.io.features.spec import FeatureSpec
from streamsc.preprocess.projection import Projection


class _Attributes:
    """An object of a class that is gone."""


for _module, _name, _class in (
    ("streamsc.io.spec", "FeatureSpec", FeatureSpec),
    ("streamsc.model.projection", "Projection", Projection),
    ("streamsc.engine.agenda", "Agenda", _Attributes),
    ("streamsc.engine.reservoir", "Reservoir", _Attributes),
    ("streamsc.engine.slots", "Slots", _Attributes),
):
    setattr(sys.modules.setdefault(_module, types.ModuleType(_module)), _name, _class)
