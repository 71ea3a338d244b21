import subprocess
import sys

SCRIPT = """
import jax
before = dict(jax.config.values)
import slr_jax
for name in slr_jax.__all__:
    getattr(slr_jax, name)
assert {name: jax.config.values[name] for name in before} == before, "a setting changed"
assert not jax._src.xla_bridge.backends_are_initialized(), "a back end started"
"""


def test_importing_everything_changes_no_setting_and_starts_no_back_end():
    done = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
