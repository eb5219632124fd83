"""Every setting. Flags go before `TICKWATCH_*` variables, and those before a TOML file."""

import difflib
import ipaddress
import os
import tomllib
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self
from urllib.parse import urlsplit

import platformdirs
from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PlainValidator,
    SecretStr,
    ValidationError,
    model_validator,
)
from pydantic_settings import (
    BaseSettings,
    EnvSettingsSource,
    NoDecode,
    SettingsConfigDict,
    SettingsError,
)

from tickwatch.service.schema.conditions import read_rules
from tickwatch.service.schema.control import RuleRequest
from tickwatch.service.schema.errors import InputError
from tickwatch.service.schema.target import Target, split_targets

if TYPE_CHECKING:
    from tickwatch.service.engine.options import EngineOptions

_PREFIX = "TICKWATCH_"
# Variables that are read by single commands, or by the tests.
_OF_COMMANDS = ("CONFIG", "URL", "BINANCE_ARCHIVE_URL", "MAX_UNPACKED_MB", "TEST_DATA")


def _split(value: Any) -> Any:
    if isinstance(value, str):
        return [item.strip() for item in value.split(",") if item.strip()]
    return value


def _split_keys(value: Any) -> Any:
    """Unlike `_split`, keeps empty items, so that they are refused and not passed over."""
    return value.split(",") if isinstance(value, str) else value


def _check_key(key: SecretStr) -> SecretStr:
    if not (text := key.get_secret_value().strip()):
        raise ValueError("a key cannot be empty or blank")
    return SecretStr(text)


def _check_network(text: str) -> str:
    return str(ipaddress.ip_network(text, strict=False))


def _url(*schemes: str) -> AfterValidator:
    def check(url: str) -> str:
        parts = urlsplit(url)
        if parts.scheme not in schemes or not parts.hostname or parts.port == 0:
            raise ValueError(f"expected a URL that starts with {' or '.join(schemes)}://")
        return url.rstrip("/")

    return AfterValidator(check)


_COMMAS = BeforeValidator(_split)
Names = Annotated[list[str], NoDecode, _COMMAS]
Key = Annotated[SecretStr, AfterValidator(_check_key)]
Keys = Annotated[list[Key], NoDecode, BeforeValidator(_split_keys)]
Networks = Annotated[list[Annotated[str, AfterValidator(_check_network)]], NoDecode, _COMMAS]
Chain = Literal["bitcoin", "ethereum", "none"]
SocketUrl = Annotated[str, _url("wss", "ws")]
WebUrl = Annotated[str, _url("https", "http")]
Port = Annotated[int, Field(ge=0, le=65535)]
Count = Annotated[int, Field(ge=1)]
Probability = Annotated[float, Field(gt=0, le=0.01)]
Positive = Annotated[float, Field(gt=0, allow_inf_nan=False)]


class Settings(BaseSettings):
    """See docs/settings.md. An empty variable counts as not set, since Compose passes those on."""

    model_config = SettingsConfigDict(
        env_prefix="TICKWATCH_", env_ignore_empty=True, frozen=True, arbitrary_types_allowed=True
    )

    symbols: Annotated[Names, Field(min_length=1)] = ["top:20"]
    chains: Annotated[list[Chain], NoDecode, _COMMAS] = ["bitcoin", "ethereum"]
    binance_ws_url: SocketUrl = "wss://data-stream.binance.vision:443"
    binance_rest_url: WebUrl = "https://data-api.binance.vision"
    binance_usdm_ws_url: SocketUrl = "wss://fstream.binance.com"
    binance_usdm_rest_url: WebUrl = "https://fapi.binance.com"
    okx_ws_url: SocketUrl = "wss://ws.okx.com"
    okx_rest_url: WebUrl = "https://www.okx.com"
    bitcoin_ws_url: SocketUrl = "wss://mempool.space/api/v1/ws"
    bitcoin_rest_url: WebUrl = "https://mempool.space"
    ethereum_ws_url: SocketUrl = Field("wss://ethereum-rpc.publicnode.com", repr=False)
    proxy: SecretStr | None = None
    warm_up_days: Annotated[float, Field(ge=0, le=365)] = 3
    bitcoin_warm_up_days: Annotated[float, Field(ge=0, le=365)] = 14
    ethereum_warm_up_days: Annotated[float, Field(ge=0, le=365)] = 2.1
    bitcoin_confirmations: Annotated[int, Field(ge=0, le=12)] = 2
    ethereum_confirmations: Annotated[int, Field(ge=0, le=32)] = 8
    catch_up_hours: Positive = 6

    method: Literal["repaired", "published"] = "repaired"
    forecaster: Literal["auto", "baseline", "lstm"] = "auto"
    severity_by: Literal["size", "rarity"] | None = None
    info_below: Probability = 5e-4
    warning_below: Probability = 1e-4
    critical_below: Probability = 1e-5
    lookout_memory: Annotated[Positive, Field(ge=100)] = 2000
    scusum_window: Annotated[int, Field(ge=1, le=1000)] = 1
    scusum_local_beta: Positive | None = None
    scusum_slow_beta: Positive | None = None
    mask_anomalies: bool = False

    data_dir: Path = Field(default_factory=lambda: platformdirs.user_data_path("tickwatch"))
    models_dir: Path | None = None
    redis_url: SecretStr | None = None
    shards: Annotated[int, Field(ge=1, le=256)] = 1
    history_points: Annotated[int, Field(ge=100)] = 4320
    max_events: Annotated[int, Field(ge=10)] = 100_000
    max_incidents: Annotated[int, Field(ge=10)] = 20_000
    lease_seconds: Annotated[float, Field(ge=1, le=600)] = 8

    host: str = "127.0.0.1"
    port: Port = 8000
    metrics_port: Port | None = None
    api_keys: Keys = []
    read_only_api_keys: Keys = []
    allow_anonymous: bool = False
    allowed_hosts: Names = []
    cors_origins: Names = []
    trusted_proxies: Networks = []

    max_body_bytes: Count = 2**20
    max_points: Count = 10_000
    max_custom_series: Count = 1000
    max_subscribers: Count = 2000
    max_subscriber_lag: Count = 10_000
    requests_per_second: Annotated[int, Field(ge=0)] = 500
    heartbeat_seconds: Positive = 15

    notify: Annotated[list[Target], NoDecode, BeforeValidator(split_targets)] = []
    public_url: WebUrl | None = None
    webhook_secret: SecretStr | None = None
    silent_after_seconds: Positive = 180

    rules: Annotated[list[RuleRequest], NoDecode, PlainValidator(read_rules)] = []

    log_format: Literal["text", "json"] = "text"
    log_level: Literal["debug", "info", "warning", "error"] = "info"

    @model_validator(mode="after")
    def _severities_in_order(self) -> Self:
        if not self.info_below >= self.warning_below >= self.critical_below:
            raise ValueError("INFO_BELOW, WARNING_BELOW and CRITICAL_BELOW must not rise in turn")
        return self

    @model_validator(mode="after")
    def _targets_are_distinct(self) -> Self:
        if len({target.id for target in self.notify}) < len(self.notify):
            raise ValueError("NOTIFY: targets with the same URL each need a name of their own")
        return self

    @property
    def models_folder(self) -> Path:
        return self.models_dir or self.data_dir / "models"

    @property
    def follows_market(self) -> bool:
        return [name.lower() for name in self.symbols] != ["none"]

    @property
    def has_keys(self) -> bool:
        return bool(self.api_keys or self.read_only_api_keys)

    def engine_options(self) -> "EngineOptions":
        from tickwatch.service.engine.options import EngineOptions

        usual = EngineOptions()
        has_thresholds = bool({"warning_below", "critical_below"} & self.model_fields_set)
        return EngineOptions(
            method=self.method,
            forecaster=self.forecaster,
            severity_by=self.severity_by or ("rarity" if has_thresholds else "size"),
            severities=(self.info_below, self.warning_below, self.critical_below),
            lookout=usual.lookout._replace(memory=float(self.lookout_memory)),
            scusum=usual.scusum._replace(
                window=self.scusum_window,
                local_beta=self.scusum_local_beta or usual.scusum.local_beta,
                slow_beta=self.scusum_slow_beta or usual.scusum.slow_beta,
            ),
            mask_anomalies=self.mask_anomalies,
        )


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def is_loopback_url(url: str) -> bool:
    return is_loopback(urlsplit(url).hostname or "")


def load_settings(config: Path | None = None, **flags: Any) -> Settings:
    """Merge a TOML file, the environment and `flags`, in which `None` means not given.

    Raises `InputError`, which names each bad setting but not its value.
    """
    given = {name: value for name, value in flags.items() if value is not None}
    try:
        return Settings(**{**_read(config), **EnvSettingsSource(Settings)(), **given})
    except ValidationError as error:
        # Only the cause: the value may be a secret.
        raise InputError("; ".join(map(_describe_error, error.errors()))) from None
    except SettingsError as error:
        raise InputError(str(error)) from None


def unknown_variables() -> list[str]:
    """A warning for each `TICKWATCH_*` variable that is set, and is not a setting."""
    names = [f"{_PREFIX}{name.upper()}" for name in Settings.model_fields]
    bare = [name.removeprefix(_PREFIX) for name in (*names, *_OF_COMMANDS)]
    warnings = []
    for name, value in sorted(os.environ.items()):
        if not value or not name.upper().startswith(_PREFIX) or name.upper() in names:
            continue
        if name == f"{_PREFIX}API_KEY":
            if not os.environ.get(f"{_PREFIX}API_KEYS"):
                warnings.append(
                    f"{name} is the key that commands send, and does not protect the service. "
                    f"Did you mean {_PREFIX}API_KEYS?"
                )
        elif name.removeprefix(_PREFIX) not in _OF_COMMANDS:
            near = difflib.get_close_matches(name.upper().removeprefix(_PREFIX), bare, 1)
            hint = f" Did you mean {_PREFIX}{near[0]}?" if near else ""
            warnings.append(f"{name} is not a setting, and is ignored.{hint}")
    return warnings


def _read(config: Path | None) -> dict[str, Any]:
    if config is None:
        return {}
    try:
        table = tomllib.loads(config.read_text("utf-8-sig"))
    except OSError as error:
        raise InputError(f"cannot read {config}: {error.strerror}") from None
    except ValueError as error:
        raise InputError(f"{config} is not valid TOML in UTF-8: {error}") from None
    settings = {name.lower().replace("-", "_"): value for name, value in table.items()}
    for name in settings.keys() - Settings.model_fields.keys():
        near = difflib.get_close_matches(name, Settings.model_fields, 1)
        hint = f"; did you mean {near[0]!r}?" if near else ""
        raise InputError(f"{config}: there is no setting {name!r}{hint}")
    return settings


def _describe_error(problem: Any) -> str:
    cause = str(problem["msg"]).removeprefix("Value error, ")
    if not problem["loc"]:
        return cause
    name, *inside = map(str, problem["loc"])
    return f"setting {'.'.join([name.upper(), *inside])}: {cause}"
