from contextlib import ExitStack, contextmanager

import numpy as np
import pytest

from harness.errors import BenchFault
from harness.radio.libraries import load_adi
from harness.radio.pluto import Pluto
from harness.radio.settings import VirtualSettings
from harness.radio.virtual.server import serving


@pytest.fixture(scope="session")
def adi(require):
    try:
        return load_adi()
    except BenchFault as fault:
        return require(False, fault.message)


@pytest.fixture
def serve(adi):
    """`serve(**virtual_settings)` starts radios in this process and returns their URIs."""
    with ExitStack() as stack:
        yield lambda seed=0, **settings: stack.enter_context(
            serving(VirtualSettings(**settings), seed)
        )


@pytest.fixture
def tone():
    """500 kHz at 4 MS/s, -18 dBFS."""
    return 10 ** (-18 / 20) * np.exp(2j * np.pi * np.arange(4096) / 8)


@pytest.fixture
def sending(tone):
    """`with sending(uri) as pluto` gives a radio that is transmitting the tone."""

    @contextmanager
    def start(uri, lo_hz=915e6, **options):
        with Pluto(uri, **options) as pluto:
            pluto.configure(sample_rate_hz=4e6, lo_hz=lo_hz, tx_gain_db=-20, rx_gain_db=40)
            pluto.transmit_cyclic(tone)
            yield pluto

    return start
