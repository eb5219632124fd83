import re
from pathlib import Path

import pytest

from tickwatch.service.schema.errors import InputError
from tickwatch.service.settings import Settings, load_settings

ROOT = Path(__file__).parents[2]


@pytest.mark.parametrize("name", ["api_keys", "read_only_api_keys"])
def test_a_blank_key_is_an_error_from_every_source(tmp_path, monkeypatch, name):
    blank = f"{name.upper()}.*empty or blank"
    for value in ('[""]', '["good", " "]', '""', '"\\t"'):
        (config := tmp_path / "tickwatch.toml").write_text(f"{name} = {value}")
        with pytest.raises(InputError, match=blank):
            load_settings(config)
    with pytest.raises(InputError, match=blank):
        load_settings(**{name: [""]})
    for value in (" ", ",", "good,,other"):
        monkeypatch.setenv(f"TICKWATCH_{name.upper()}", value)
        with pytest.raises(InputError, match=blank):
            load_settings()


def test_an_empty_variable_means_no_keys(monkeypatch):
    monkeypatch.setenv("TICKWATCH_API_KEYS", "")
    assert not load_settings().has_keys
    monkeypatch.setenv("TICKWATCH_API_KEYS", "one, two")
    assert [key.get_secret_value() for key in load_settings().api_keys] == ["one", "two"]


def test_a_proxy_is_named_by_its_address():
    with pytest.raises(InputError, match="TRUSTED_PROXIES"):
        load_settings(trusted_proxies="*")


def test_the_example_env_file_holds_real_settings(monkeypatch):
    lines = re.findall(r"(?m)^#TICKWATCH_(\w+)=(.*)", (ROOT / ".env.example").read_text())
    assert {"METHOD", "API_KEYS"} <= dict(lines).keys()
    for name, value in lines:
        assert name.lower() in Settings.model_fields
        monkeypatch.setenv(f"TICKWATCH_{name}", value)
    assert load_settings().notify
