"""For `mn --custom THIS_FILE --switch epc --host epc --controller epc`."""

import os
import sys

# mn compiles this file and runs it without __file__.
_package = os.path.dirname(os.path.realpath(sys._getframe().f_code.co_filename))
sys.path.insert(0, os.path.dirname(_package))

from epclab.nodes import EpcController, EpcHost, EpcSwitch  # noqa: E402

switches = {"epc": EpcSwitch}
hosts = {"epc": EpcHost}
controllers = {"epc": EpcController}
