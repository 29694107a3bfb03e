"""The `[radio]` table of a profile."""

from typing import Annotated, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

DEFAULT_FREQUENCY_HZ = 915e6
MIN_TX_GAIN_DB = -89.75

Connection = Literal["digital-loopback", "cable", "antenna"]
FaultName = Literal[
    "no-signal",
    "no-cable",  # only leakage reaches the receiver
    "clipping",
    "dropped-samples",
    "silent-drop",  # dropped samples that the overflow register misses
    "short-read",
    "disconnect",
    "timeout",
    "busy",
]
Loss = Annotated[float, Field(ge=0, le=200)]


class _Table(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class VirtualPath(_Table):
    """One path of a fixed channel between virtual radios, on top of the path loss."""

    delay_s: float = Field(default=0.0, ge=0, le=1e-3)
    gain_db: float = Field(default=0.0, ge=-200, le=20)
    phase_deg: float = 0.0


class VirtualSettings(_Table):
    """The simulated bench. Of two radios, the first receives and the second transmits."""

    radios: Literal[1, 2] = 1
    oscillator_ppm: tuple[Annotated[float, Field(ge=-200, le=200)], ...] = ()  # (): all exact
    path_loss_db: Loss | None = None  # None: as declared
    paths: tuple[VirtualPath, ...] = Field(default=(VirtualPath(),), min_length=1, max_length=64)
    tx_lo_powered_down: bool = False  # start as an earlier run leaves a radio, not as it boots
    fault: FaultName | None = None
    fault_after_buffers: int = Field(default=0, ge=0)  # good RX buffers before the fault
    fault_buffers: int | None = Field(default=None, ge=1)  # RX buffers that it spoils; None: all

    @model_validator(mode="after")
    def _one_oscillator_each(self) -> Self:
        if len(self.oscillator_ppm) not in (0, self.radios):
            raise ValueError(f"oscillator_ppm needs one value for each of {self.radios} radio(s)")
        return self


class RadioSettings(_Table):
    """Which radios to use, how they are wired, and at what levels."""

    uri: str | None = None  # receives, and also transmits unless tx_uri is set
    tx_uri: str | None = None
    two_radios: bool = False  # refuse to run without a tx_uri
    connection: Connection = "cable"
    frequency_hz: float | None = Field(default=None, ge=70e6, le=6e9)
    tx_gain_db: float = Field(default=-20.0, ge=MIN_TX_GAIN_DB, le=0)
    rx_gain_db: Annotated[float, Field(ge=-10, le=73)] | Literal["auto"] = "auto"
    path_loss_db: Loss = 30.0  # the declared attenuation from TX to RX
    path_loss_tolerance_db: float = Field(default=15.0, gt=0, le=200)
    bandwidth_hz: float | None = Field(default=None, ge=0.2e6, le=20e6)  # None: the sample rate
    consent_to_radiate: bool = False
    tune_offset: bool = True  # keep the signal clear of the LO, its leakage and DC
    sweep: Literal["noise", "attenuation"] = "noise"
    retries: int = Field(default=2, ge=0, le=20)
    timeout_s: float = Field(default=5.0, ge=0.1, le=600)
    virtual: VirtualSettings | None = None  # present: start virtual radios unless uri is set

    @property
    def centre_hz(self) -> float:
        """The signal's centre. `safety.check_safe` denies an antenna the default."""
        return DEFAULT_FREQUENCY_HZ if self.frequency_hz is None else self.frequency_hz

    @property
    def starts_virtual(self) -> bool:
        return self.virtual is not None and self.uri is None and self.tx_uri is None

    @property
    def is_pair(self) -> bool:
        if self.virtual and self.starts_virtual:
            return self.virtual.radios == 2
        return self.tx_uri is not None

    @model_validator(mode="after")
    def _loopback_has_no_rf(self) -> Self:
        if self.connection != "digital-loopback":
            return self
        if self.is_pair or self.two_radios:
            raise ValueError("digital loopback stays inside one radio: two need a cable or antenna")
        if self.sweep == "attenuation":
            raise ValueError('digital loopback passes no attenuator: use sweep = "noise"')
        return self
