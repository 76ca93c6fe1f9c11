"""A damaged config."""

from hypothesis import given
from hypothesis import strategies as st

from datumgrid import InputError
from datumgrid.project.config_file import bundled_config, load_config


@given(st.floats(0, 1), st.integers(0, 12), st.text(max_size=8))
def test_any_damaged_config_gives_settings_or_our_error(tmp_path, where, cut, patch):
    text = bundled_config().read_text()
    at = int(where * len(text))
    (tmp_path / "c.toml").write_bytes((text[:at] + patch + text[at + cut :]).encode())
    try:
        assert load_config(tmp_path / "c.toml").settings.grid.spec.size >= 4
    except InputError as error:
        assert "c.toml" in str(error)
