"""Words that the scheduler and the API's documents share."""

from typing import Literal

Policy = Literal["whittle", "myopic", "queue", "relaxed"]
Repair = Literal["immediate", "manual"]
Reason = Literal["deadline", "requested", "alert", "new", "index"]
Hold = Literal["paused", "blackout"]
