"""`vlnsf` with a code that only this script has, whose fresh packets are counted and slowed."""

import os
import sys
import time
from pathlib import Path

import numpy as np

import vlnsf_ray


def _is_fresh_packet():
    frame = sys._getframe()
    while frame and frame.f_code.co_name != "receive":
        frame = frame.f_back
    return frame is not None


@vlnsf_ray.register_code
class Repeated(vlnsf_ray.Code):
    kind = "repeated"
    folder: str

    def encode(self, message):
        return message

    def decode(self, llrs, bits):
        if _is_fresh_packet():
            with open(f"{self.folder}/decodings", "ab") as count:
                count.write(b".")
            if os.path.exists(f"{self.folder}/slow"):
                Path(self.folder, f"decoder-{os.getpid()}").touch()
                time.sleep(0.001)
        return llrs < 0, np.abs(llrs).min()


if __name__ == "__main__":
    from vlnsf_ray.cli import main
    from vlnsf_ray.engine import campaign
    from vlnsf_ray.views import output

    campaign.BATCH_SECONDS = campaign.CHECKPOINT_SECONDS = output._SECONDS_BETWEEN_LOG_LINES = 0
    main()
