"""python-control's record of a time response. Importing this module imports python-control."""

from typing import Any

import numpy as np
from control import TimeResponseData


class Response(TimeResponseData):  # type: ignore[misc]
    """A ``TimeResponseData`` that ``control.step_info(response, response.time)`` can read."""

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Any:
        # step_info wants a vector for a single output, and else the axes output, input and time.
        return np.array(self.y[0] if self.noutputs == 1 else self.y[:, None], dtype)
